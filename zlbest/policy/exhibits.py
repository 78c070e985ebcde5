"""What a review draws: one recession under each policy, and the frontier."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import sympy as sp

from zlbest._warnings import held_warnings
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.planner.conditions import with_planner
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.planner.problem import COMMITMENT, names_in
from zlbest.model.symbols import symbol
from zlbest.policy.loss import Criterion, Simulated
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

FRONTIER = "frontier"
_RECESSION = (1.5,) * 4  # at a persistence of 0.8, a fall of 2.7 unconditional sds
_CALM, _SHOWN = 200, 24
_WEIGHT, _MULTIPLES = "frontier weight", 4.0 ** np.arange(-3, 4)


def checked_shocks(model: Model, given: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    found = {}
    for name, values in given.items():
        model.check_name(name, "shock", model.shocks)
        path = np.atleast_1d(np.asarray(values, float))
        if path.ndim != 1 or len(path) > _SHOWN or not np.isfinite(path).all():
            raise InputError(f"a recession has up to {_SHOWN} finite values for each shock")
        found[name] = path.tolist()
    return found


def usual_recession(origin: Solution) -> dict[str, list[float]]:
    """A run of the shock that takes the rate nearest to its bound."""
    model, linear = origin.model, origin.linear
    on_states, impacts = np.split(linear.margin[1:], [len(linear.rows)])
    if not model.bounds:
        row = model.variables.index(origin.headline[0])
        on_states, impacts = linear.on_states[row], linear.on_shocks[row]
    states = linear.on_shocks[linear.rows]
    for _ in range(_SHOWN):  # cumulated, since it takes a lasting shock to make a recession
        impacts, states = impacts + on_states @ states, linear.on_states[linear.rows] @ states
    pairs = zip(model.shocks, impacts.tolist(), strict=True)
    others = {name: x for name, x in pairs if name != model.find_role("policy_shock")}
    if not others:
        return {}
    shock = max(others, key=lambda name: abs(others[name]))
    return {shock: [-math.copysign(size, others[shock]) for size in _RECESSION]}


def recession_paths(
    solutions: Mapping[str, Solution], shocks: Mapping[str, list[float]]
) -> pd.DataFrame:
    """From where each economy rests, in quarter 0. Every shock is a surprise."""
    paths = {}
    for name, solution in solutions.items():
        model, draws = solution.model, np.zeros((_CALM + _SHOWN, solution.step.shocks, 1))
        for shock in shocks.keys() & set(model.shocks):
            draws[_CALM : _CALM + len(shocks[shock]), model.shocks.index(shock), 0] = shocks[shock]
        regime, states = np.array(len(solution.regimes) - 1), solution.start.means[-1][:, None]
        outputs = run_paths(solution.step, states, draws, regime)[:, _CALM - 1 :]
        solution.warn_outside(outputs, f"the recession's quarters under {name}")
        paths[name] = pd.DataFrame(outputs[: len(model.variables), :, 0].T, columns=model.variables)
    return pd.concat(paths, axis=1, names=["policy", "variable"]).rename_axis("quarter")


def frontier(samples: Mapping[str, Simulated], criterion: Criterion) -> pd.DataFrame:
    """Deviations are from the first rule's steady state, in the first two variables of the loss."""
    names = [name for name in criterion.start if name in names_in([criterion.loss])][:2]

    def spread(sample: Simulated) -> list[float]:
        return [math.sqrt(((sample.of(n) - criterion.start[n]) ** 2).mean()) for n in names]

    points = [(name, *spread(sample)) for name, sample in samples.items()]
    best = samples.get(COMMITMENT)
    if best and isinstance(best.solution.model, PlannedModel) and len(names) == 2:
        model, (first, second) = _weighing(best.solution.model, names), spread(best)
        for weight in (first / second) ** 2 * _MULTIPLES if min(first, second) > 1e-10 else ():
            changes = {**best.solution.changes, _WEIGHT: weight}
            changes |= {f"centre {name}": criterion.start[name] for name in names}
            with suppress(SolutionError), held_warnings():  # the curve then lacks that point
                found = solve_with(model, "targeted", best.solution.method, changes, Settings())
                points.append((FRONTIER, *spread(criterion.sample(found))))
    index = pd.Index([point[0] for point in points], name="policy")
    return pd.DataFrame([point[1:] for point in points], index, names)


def _weighing(planner: PlannedModel, names: list[str]) -> PlannedModel:
    """The planner who cares for those two variables alone, with a parameter for their weight."""
    private, added = planner.private, (_WEIGHT, *(f"centre {name}" for name in names))
    first, second = ((symbol(name) - symbol(f"centre {name}")) ** 2 for name in names)
    private = replace(
        private,
        parameter_names=private.parameter_names + added,
        calibration=(*private.calibration, *((symbol(name), sp.S.One) for name in added)),
    )
    objective = first + symbol(_WEIGHT) * second
    return with_planner(private, replace(planner.problem, objective=objective, is_loss=False))
