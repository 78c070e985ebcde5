"""A `State` as MATLAB sees it: Dynare's structures `M_`, `oo_` and `options_`."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zlbest._warnings import warn
from zlbest.matlab import values as v
from zlbest.matlab.text import PARTIAL
from zlbest.matlab.values import Unsupported, Value
from zlbest.matlab.workspace import Unknown
from zlbest.model.dynare.options import APPLIED
from zlbest.model.dynare.state import State
from zlbest.model.dynare.steady_script import describe
from zlbest.model.model import Model
from zlbest.model.source import Place
from zlbest.model.symbols import has_lead

STRUCTURES = ("M_", "oo_", "options_")
DEFAULTS = {"periods": "0", "irf": "40", "ar": "5", "hp_filter": "0", "order": "2"}

# The fields of `options_` that commands follow, and the names that their brackets give them.
_OPTIONS = {
    **{name: name for name in (*APPLIED, *DEFAULTS, "pruning", "relative_irf", "forecast")},
    **{name: name for name in ("mode_compute", "mh_replic", "conditional_variance_decomposition")},
    **{name: name for name in ("one_sided_hp_filter", "filtered_theoretical_moments_grid")},
    "steadystate.nocheck": "nocheck",
    "lmmcp.status": "lmmcp",
    "forecasts.conf_sig": "conf_sig",
    "occbin.simul.periods": "simul_periods",
}
# These choose Dynare's algorithms and output.
_HARMLESS = re.compile(
    r"no(graph|print|display|moments|corr|functions|decomposition|_graph.*|_homotopy)|TeX|verbosity"
    r"|graph_format|console_mode|debug|drop|replic|simul_replic|dynatol.*|simul\..*|steady\..*|mh_.*"
    r"|(stack_)?solve_(algo|tol[fx])|maxit_?|plot_priors|impulse_responses.*|k_order_solver|ep\..*"
    r"|qz_zero_threshold|lyapunov.*|sylvester.*|dr_.*|kalman_(algo|tol)|optim_opt|mode_check.*"
    r"|smoother|contemporaneous_correlation|SpectralDensity.*|plot_shock_decomp.*|initial_date"
)
_PATHS = ("endo_simul", "exo_simul")
_READ_BY_COMMANDS = (*_PATHS, "steady_state", "exo_steady_state", "exo_det_steady_state", "")
_LABELS = re.compile(r"\w+_(tex|long)|[fd]name")


def structures(state: State) -> dict[str, Value]:
    """Vectors of variables have no rows for the auxiliary ones, which are not Dynare's."""
    model = state.model
    described = describe(
        model.variables, model.shocks, [*state.parameters], _column(state.parameters)
    )
    lag, lead = _reach(model)
    for name, count in (("lag", lag), ("lead", lead)):
        described |= dict.fromkeys((f"maximum_{name}", f"maximum_endo_{name}"), v.scalar(count))
    errors = [state.errors.get(name, 0.0) for name in model.observables]
    described |= {"Sigma_e": state.covariance, "H": np.diag(errors), "fname": model.name}
    if model.auxiliary:
        described["endo_nbr"] = Unknown("Dynare's auxiliary variables are not zlbest's.")
    results = {"steady_state": _column(state.values), "exo_steady_state": _column(state.levels)}
    if state.setup is not None:
        rows = slice(1 - lag, state.setup.periods + 1 + lead)
        results |= {"endo_simul": state.setup.values[rows].T, "exo_simul": state.setup.levels[rows]}
    options: dict[str, Value] = dict(PARTIAL)
    for name, text in (DEFAULTS | state.options).items():
        if _OPTIONS.get(name) == name and re.fullmatch(r"[0-9]*(\.[0-9]+)?", text):
            options[name] = v.scalar(float(text or 1))
    return {"M_": described, "oo_": PARTIAL | results | state.results, "options_": options}


def _column(values: dict[str, float]) -> np.ndarray:
    return np.array([*values.values()]).reshape(-1, 1)


def _reach(model: Model) -> tuple[int, int]:
    return int(bool(model.states)), int(any(has_lead(e.residual) for e in model.equations))


def changed_fields(old: Value, new: Value, path: str) -> Iterator[tuple[str, Value]]:
    """The path of each field that differs, with its new value, or None if it is gone."""
    if isinstance(new, dict) and (old is None or isinstance(old, dict)):
        for name in sorted({*(old or ()), *new}):
            yield from changed_fields((old or {}).get(name), new.get(name), f"{path}.{name}")
    elif old is not new and not _same(old, new):
        yield path, new


def _same(old: Value, new: Value) -> bool:
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return np.array_equal(old, new, equal_nan=True)
    if isinstance(old, v.Cells) and isinstance(new, v.Cells):
        return old.items.tolist() == new.items.tolist()
    return isinstance(old, str | Unknown) and type(old) is type(new) and old == new


def take_field(state: State, path: str, value: Value, place: Place) -> None:
    """Bring `state` into line with a field that MATLAB has set; an `Unknown` if it is not known."""
    owner, _, rest = path.partition(".")
    name = rest.partition(".")[0]
    try:
        if owner == "options_" and rest:
            _take_option(state, rest, value, place)
        elif owner == "oo_" and name not in _READ_BY_COMMANDS:
            state.results[name] = Unknown(f"{place} changes it.")
        elif not (owner == "M_" and _LABELS.fullmatch(name)):
            _take_numbers(state, path, value)
    except (Unsupported, ValueError) as problem:
        cause = f"{place}: zlbest cannot follow this change of {path}: {problem}"
        if name in _PATHS:
            state.setup_problem = state.setup_problem or cause
            state.results[name] = Unknown(cause)
        else:
            state.spoil(cause)


def _take_option(state: State, field: str, value: Value, place: Place) -> None:
    if field not in _OPTIONS:
        if not _HARMLESS.fullmatch(field):
            warn(f"{place}: options_.{field} is not applied")
    elif value is None or (isinstance(value, np.ndarray) and not value.size):
        state.options.pop(_OPTIONS[field], None)
    elif isinstance(value, str):
        state.options[_OPTIONS[field]] = value
    else:
        numbers = " ".join(f"{number:.15g}" for number in _known(value).flat)
        state.options[_OPTIONS[field]] = numbers if value.size == 1 else f"[{numbers}]"


def _known(value: Value) -> np.ndarray:
    if isinstance(value, Unknown):
        raise Unsupported(value.reason.rstrip("."))
    return v.known(value)


def _take_numbers(state: State, path: str, value: Value) -> None:
    vectors = {"M_.params": state.parameters, "oo_.steady_state": state.values}
    vectors["oo_.exo_steady_state"] = state.levels
    array, observables = _known(value), state.model.observables
    if path == "oo_.steady_state" and state.model.auxiliary:
        raise Unsupported("Dynare has auxiliary variables in it too")
    if path in vectors:
        for name, number in zip([*vectors[path]], _fitted(array, len(vectors[path])), strict=True):
            state.assign(name, number)
    elif path == "M_.Sigma_e" and array.shape == state.covariance.shape:
        state.covariance = array
    elif path == "M_.H" and np.array_equal(array, np.diag(array.diagonal())):
        state.errors |= zip(observables, _fitted(array.diagonal(), len(observables)), strict=True)
    elif path.removeprefix("oo_.") in _PATHS and state.setup is not None:
        lag, lead = _reach(state.model)
        name, array = ("values", array.T) if "endo" in path else ("levels", array)
        rows = (table := getattr(state.setup, name).copy())[1 - lag : len(table) - 1 + lead]
        if rows.shape != array.shape:
            raise Unsupported("its size changes")
        rows[:] = array
        state.setup = replace(state.setup, **{name: table})
    else:
        raise Unsupported("it is not among the values that zlbest keeps")


def _fitted(array: np.ndarray, count: int) -> list[float]:
    if array.size != count:
        raise Unsupported("its size changes")
    return array.ravel().tolist()
