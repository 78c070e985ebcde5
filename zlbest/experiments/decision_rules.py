"""Slices through a solution's decision rules."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zlbest._names import unused
from zlbest.choices import require_choice
from zlbest.errors import InputError
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

_DRAWS, _MOST_VALUES = 4096, 10_000


def decision_rule(
    solution: Solution,
    state: str,
    values: Iterable[float],
    *,
    others: Mapping[str, float] | None = None,
    regime: str | None = None,
) -> pd.DataFrame:
    """Every variable in a quarter without shocks, as a function of last quarter's state.

    Parameters
    ----------
    solution
        The solved model.
    state
        The name of a variable whose lag the model reads.
    values
        Its values last quarter.
    others
        Values of the other states; by default those of the risky steady state.
    regime
        The regime's name; by default the targeted or the first one.

    Returns
    -------
    pandas.DataFrame
        A row for each value. `at_bound` says whether the first bound binds, and `bound_next` is the
        probability that it binds a quarter later, to about 0.001.
    """
    model, step = solution.model, solution.step
    if not model.states:
        raise InputError(f"{model.name} has no variable that appears with a lag")
    regime = regime or solution.regimes[-1]
    require_choice("regime", regime, solution.regimes)
    try:
        line = np.array([float(value) for value in values])
        given = {name: float(value) for name, value in (others or {}).items()} | {state: line}
    except (TypeError, ValueError):
        raise InputError("a decision rule needs numbers for the states") from None
    if not 1 <= len(line) <= _MOST_VALUES or not np.isfinite(np.hstack([*given.values()])).all():
        raise InputError(f"a decision rule takes 1 to {_MOST_VALUES:,} values, all of them finite")
    rest = solution.resting_outputs[step.state_rows]
    states = np.tile(rest[:, None], len(line))
    for name, value in given.items():
        model.check_name(name, "state", model.states)
        k = model.states.index(name)
        states[solution.approximation.state_copies(k)] += value - rest[k]

    now = solution.regimes.index(regime)
    calm = np.zeros((1, step.shocks, len(line)))
    outputs = run_paths(step, states, calm, np.array(now))[:, 0]
    if not np.isfinite(outputs).all():
        raise InputError(f"{model.name}: the solution is not defined at all these '{state}' values")
    solution.warn_outside(outputs, f"the values of {state}")
    table = pd.DataFrame(dict(zip(model.variables, outputs, strict=False)))
    table[unused("at_bound", table)] = step.binds(outputs)
    table[unused("bound_next", table)] = _chance_of_bound(solution, outputs[step.state_rows], now)
    return table.set_axis(pd.Index(line, name=f"{state}(-1)"))


def _chance_of_bound(solution: Solution, states: np.ndarray, regime: int) -> np.ndarray:
    """Evenly spread draws suit an indicator, which quadrature would turn into a few steps."""
    from scipy.stats import qmc

    step, chances = solution.step, np.zeros(states.shape[1])
    shocks = ndtri(qmc.Sobol(step.shocks, seed=0).random(_DRAWS)).T[None]
    for later, weight in enumerate(solution.transition[regime]):
        for k in range(len(chances) if weight else 0):
            margins = run_paths(step, states[:, k, None], shocks, np.array(later))[step.margin_row]
            solution.require_finite(margins)
            chances[k] += weight * (margins <= 0).mean()
    return chances
