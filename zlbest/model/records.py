"""What a model file says beside its equations: regimes, a scenario, and how it is estimated."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np
import sympy as sp

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.model.side_files import alike

Assignments = tuple[tuple[sp.Symbol, sp.Expr], ...]

_DATA_SUFFIXES = (".m", ".mat", ".xls", ".xlsx", ".csv")


class Script(Protocol):
    """NAME_steadystate.m, as a function of the declared parameters, variables and shocks."""

    @property
    def file(self) -> str: ...
    @property
    def parameters(self) -> tuple[str, ...]: ...
    def __call__(
        self, parameters: np.ndarray, guess: np.ndarray, shocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class Condition:
    """Holds where `excess` is above zero, or also at zero if it is not `strict`."""

    excess: sp.Expr
    strict: bool


@dataclass(frozen=True)
class Constraint:
    """An entry of `occbin_constraints` that is not read as a `max` or `min`.

    Along a path, a quarter that was guessed slack changes if `bind` holds, and one that was
    guessed binding changes if `relax` holds. Both are in the levels of the quarter's variables,
    the parameters and the steady state. `flag` is 1 where the constraint binds, and 0 elsewhere.
    """

    name: str
    flag: sp.Symbol
    bind: Condition
    relax: Condition
    where: str


@dataclass(frozen=True)
class Scenario:
    """Says that a file describes a deterministic simulation, which `simulate` carries out."""

    check_ahead: int  # quarters in which OccBin looks for the end of a spell


@dataclass(frozen=True)
class Pinned:
    """A value of the calibration that MATLAB needed as a number, as for a condition."""

    name: sp.Symbol
    value: float
    where: str


@dataclass(frozen=True)
class ShockScale:
    """An entry of `heteroskedastic_shocks`, for the rows `first` to `last` of the data file.

    Rows count from 1, before `first_obs` is applied. `value` multiplies the shock's standard
    deviation if it is `relative` (`scales`), and otherwise replaces it (`values`).
    """

    shock: str
    first: int
    last: int
    value: float
    relative: bool
    where: str


@dataclass(frozen=True)
class EstimationOptions:
    """The options of the file's first `estimation` command, with Dynare's names and defaults.

    `first_obs` is a row counted from 1, or a quarter such as "1984Q1". `mode` holds the values
    in `mode_file`; if it could not be read, `mode_problem` says why. `unapplied` names the options
    that change Dynare's figures and have no field here.
    """

    where: str
    datafile: str | None = None
    xls_sheet: str | None = None
    xls_range: str | None = None
    first_obs: int | str = 1
    nobs: int | None = None
    presample: int = 0
    prefilter: bool = False
    loglinear: bool = False
    logdata: bool = False
    lik_init: int = 1
    diffuse_filter: bool = False
    diffuse_in_states: bool = False  # Dynare's scale for the diffuse start, which the file asks for
    heteroskedastic_filter: bool = False
    mode_file: str | None = None
    mode: Mapping[str, float] = field(default_factory=dict)
    mode_problem: str = ""
    unapplied: tuple[str, ...] = ()
    folder: Path | None = None  # the model file's; None for a model rebuilt from its text

    def data_path(self) -> Path:
        """The file that `datafile` names, which may leave out its suffix."""
        if self.datafile is None:
            raise InputError(f"{self.where}: `estimation` has no datafile")
        if self.folder is None and not os.path.isabs(self.datafile):
            warn(
                f"{self.where}: a stored model does not know its folder, so the datafile "
                f"'{self.datafile}' is looked for in the working folder",
                stacklevel=3,
            )
        base = (self.folder or Path()) / self.datafile
        if os.path.isfile(base):
            return base
        found = [path for end in _DATA_SUFFIXES if os.path.isfile(path := Path(f"{base}{end}"))]
        # Windows, where the file may have been written, ignores the case of a name.
        found = found or [x for end in ("", *_DATA_SUFFIXES) for x in alike(Path(f"{base}{end}"))]
        found = [path for path in found if os.path.isfile(path)]
        if len(found) > 1:
            names = " and ".join(path.name for path in found)
            raise InputError(f"{self.where}: the datafile may be {names}; give its suffix")
        if found:
            return found[0]
        raise InputError(
            f"{self.where}: the datafile '{self.datafile}' is not beside the model; "
            "put it there, or give other data"
        )
