"""The protocol of rules that are affine once the foreseen spell is given, as filters need them."""

from typing import NamedTuple, NoReturn, Protocol, cast, runtime_checkable

import numpy as np
from scipy.special import ndtri

from zlbest.kernels.jit import call_block, inner, kernel
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.step import Step, run_paths

# The last row of a piece describes the foreseen spell.
LABEL = 0  # equal for equal spells; 0 if no bound is expected to bind, NaN if there is no path
LENGTH = 1  # quarters in a row at the first bound, counting this one
TOTAL = 2  # all the quarters in which that bound is expected to bind
WAIT = 3  # quarters until it first does, or -1

LONGEST_SPELL = 60  # for which a piece can be asked; every horizon is at least as long


@inner
def relabel(label: int, entry: int) -> int:
    """A spell's label after one more binding entry: a polynomial hash that a float holds."""
    return (label * 1031 + entry + 1) % (2**52 - 47)


@inner
def count_quarter(summary: np.ndarray, quarter: int) -> None:
    """Add a quarter at the first bound to the last row of a piece. Quarters come in order."""
    if summary[TOTAL] == 0:
        summary[WAIT] = quarter
    if summary[LENGTH] == quarter:
        summary[LENGTH] += 1
    summary[TOTAL] += 1


@kernel
def _call(address: int, constants: np.ndarray, point: np.ndarray, table: np.ndarray) -> None:
    call_block(address, constants, point, table)


class Pieces(NamedTuple):
    """A compiled function from one column of a step's inputs to the affine piece that holds there.

    A kernel calls `call_block(address, constants, point, table)`. Each row of the table but the
    last is one of the step's outputs, as an intercept and slopes on the states and the shocks.

    Attributes
    ----------
    address, constants
        The function, and its first argument.
    rows, columns
        The shape of the table.
    """

    address: int
    constants: np.ndarray
    rows: int
    columns: int

    @classmethod
    def of(cls, address: int, step: Step) -> "Pieces":
        """Those of `step`, whose constants the function at `address` reads too."""
        return cls(address, step.constants, step.outputs + 1, max(1 + step.regime_row, WAIT + 1))

    def __reduce__(self) -> NoReturn:
        raise TypeError("pieces are an address in this process; pickle their solution instead")

    def at(self, states: np.ndarray, shocks: np.ndarray, branch: int = 0) -> np.ndarray:
        """Find the piece that holds at one point.

        Parameters
        ----------
        states
            The step's states, in levels.
        shocks
            This quarter's shocks, in standard deviations.
        branch
            1 holds the first bound slack in this quarter, and -1 binding; 0 leaves it free.

        Returns
        -------
        numpy.ndarray
            The table, whose entry `[-1, LABEL]` is NaN if no path leads back to the steady state.
        """
        table = np.empty((self.rows, self.columns))
        _call(self.address, self.constants, np.concatenate([states, shocks, [0.0, branch]]), table)
        return table


@runtime_checkable
class Piecewise(Approximation, Protocol):
    """Rules that are affine in the states and shocks, given the quarters in which bounds bind."""

    @property
    def pieces(self) -> Pieces:
        """The compiled search for the piece that holds at a point."""

    def follow(self, states: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Outputs by (row, quarter) from `states`, under surprises by (quarter, shock)."""
        return run_paths(self.step, states[:, None], shocks[..., None], np.array(0))[..., 0]

    def floor(self, row: int) -> float:
        """The level of unknown number `row` at the first bound; NaN if that does not fix it."""

    def with_floor(self, row: int, level: float) -> "Piecewise":
        """The rules when the first bound holds unknown `row` at `level`, as people expect for ever.

        Only the constants of the step and of the pieces differ.
        """


class Promises(NamedTuple):
    """How guidance comes. With this `chance`, a quarter that is at the bound or follows one there
    brings an announcement. It promises 0 to `longest` quarters at the bound, each as likely, and
    replaces the last one. People believe it, and expect no other."""

    row: int  # the unknown that counts the expected quarters at the bound
    shock: int  # the draw that decides; -1 if nothing is ever announced
    chance: float
    longest: int

    def draws(self, quarters: np.ndarray) -> np.ndarray:
        """Values of the shock that announce these `quarters`; 0 announces nothing."""
        # Each length has an equal part of the tails. A quarter of the way in is never their seam.
        share = (quarters + 0.25) / (self.longest + 1)
        return np.sign(0.5 - share) * ndtri(self.chance * np.minimum(share, 1 - share))


class Promised(Piecewise, Protocol):
    """The rules of a model that counts the quarters until lift-off. The state after the lagged
    variables is 0 off the bound, and otherwise the quarters promised there, at least 1."""

    @property
    def promises(self) -> Promises:
        """The law of the announcements."""

    @property
    def spell_pieces(self) -> Pieces:
        """Pieces whose branch is the length of the spell. The step's outputs are followed by rows
        that are not negative where that is the true spell: one that says that the rule alone
        binds today, one for each quarter's push, and one for the gap at lift-off."""

    @property
    def rule_row(self) -> int:
        """The output that holds the spell which the rule alone would give."""


def promised(rules: Approximation) -> "Promised | None":
    """The same rules, if they are of that kind. `isinstance` on a protocol would be slow."""
    return cast(Promised, rules) if hasattr(rules, "promises") else None
