"""The states at which each announced quarter's rules must hold, and a basis placed on them.

Rules are needed wherever people think that the economy may go. So each simulated path follows the
experiment's shocks up to a date of its own, and then fresh ones.
"""

from typing import NamedTuple

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.guidance.plan import LONGEST_PROMISE, Futures, Plan
from zlbest.solvers.nonlinear.projection.basis import Basis
from zlbest.solvers.nonlinear.projection.fineness import Fineness
from zlbest.solvers.nonlinear.projection.placement import Outline, smooth_basis
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import Step, draw_regimes

# Of a state's sd, added each quarter. A promise often starts from one point, and keeps the lagged
# rate at one value; without this the rules would have no slopes there.
_TREMBLE = 0.1
_BLUR = 0.5  # sds added to the experiment's own shocks, which may be a single history
_OFTEN = 0.1  # the least chance of each regime, once a path has left the experiment's
_POOLED = 16  # quarters whose states a promise with no last date is fitted on
_MOST_LOST = 0.1  # of the paths, in one quarter
_HORIZON = 12  # as in `placement`
_THINNEST = 1e-5
# Hinges follow forecasts of the margin over their whole range. Whether the bound is within reach
# there depends on the promise, so the ergodic distances say nothing.
_EVERYWHERE, _FORESEEN = -10.0, 0.9


class Visits(NamedTuple):
    """The ordinary step's inputs in each quarter of the plan, by (row, path).

    `ordinary` holds that step's outputs in each quarter in which people may expect it to apply.
    """

    inputs: list[np.ndarray]
    ordinary: list[np.ndarray]


def _draws(solution: Solution, futures: Futures, size: tuple[int, int], width: float) -> Futures:
    """The same in every round, so that the design can come to rest."""
    generator, (quarters, paths) = np.random.default_rng(solution.settings.seed), size
    picks = np.resize(generator.permutation(futures.states.shape[1]), paths)
    normal = generator.standard_normal((quarters, solution.step.shocks, paths))
    leaves = generator.integers(1, 2 * min(quarters, len(futures.shocks)) + 1, paths)
    chain = np.maximum(solution.transition, _OFTEN)
    chain /= chain.sum(axis=1, keepdims=True)
    shocks, regimes = width * normal, np.zeros(size, np.int64)
    for t in range(quarters):
        regimes[t] = draw_regimes(chain, regimes[t - 1], generator.random((1, paths)))[0]
        if t < len(futures.shocks):
            own = futures.shocks[t][:, picks] + _BLUR * normal[t]
            shocks[t] = np.where(t < leaves, own, shocks[t])
            regimes[t] = np.where(t < leaves, futures.regimes[t, picks], regimes[t])
    return Futures(futures.states[:, picks], shocks, regimes)


def visit(
    solution: Solution, plan: Plan, steps: list[Step], futures: Futures, paths: int, width: float
) -> Visits:
    """Simulate under `steps`, one for each quarter of the plan from its first."""
    step, linear, count = solution.step, solution.linear, _POOLED if plan.is_open else plan.quarters
    quarters = max(count + 1, min(len(futures.shocks), LONGEST_PROMISE))
    states, shocks, regimes = _draws(solution, futures, (quarters, paths), width)
    generator, visits = np.random.default_rng(solution.settings.seed + 1), Visits([], [])
    spread = np.hstack([linear.start().factor, np.diag(typical_sizes(solution)[linear.rows]) / 2])
    for t in range(quarters):
        tremble = _TREMBLE * spread @ generator.standard_normal((spread.shape[1], paths))
        inputs = np.vstack([states + tremble * (t <= count), shocks[t], regimes[t]])
        outputs = usual = step.apply(inputs)
        if t >= count or plan.until or (t and plan.credibility < 1):
            visits.ordinary.append(usual[:, np.isfinite(usual).all(axis=0)])
        if t < count:
            at = min(t, plan.quarters - 1)
            inputs[step.shock_rows] += plan.shocks[at, :, None]
            outputs = steps[at].apply(inputs)
        kept = np.isfinite(outputs[step.state_rows]).all(axis=0)
        if t < count and kept.mean() < 1 - _MOST_LOST:
            raise SolutionError(f"the economy explodes in quarter {t + 1}", "explosive")
        if t < count and plan.until:
            # Where the promise goes on, and enough of the nearest states to fit rules on.
            excess = plan.until.excess(usual)
            kept &= excess <= max(np.nanmedian(excess), 0.0)
        if not kept.any():
            break
        # Paths that go on keep their own later draws.
        picks = np.arange(paths)
        picks[~kept] = np.resize(np.flatnonzero(kept), paths - kept.sum())
        states = outputs[step.state_rows][:, picks]
        if t < count:
            visits.inputs.append(inputs[:, picks])
    if len(visits.inputs) < count:
        raise SolutionError(
            "the economy leaves the region where its rules are defined", "explosive"
        )
    if plan.is_open:
        pooled = np.hstack(visits.inputs)
        return visits._replace(inputs=[pooled[:, generator.permutation(count * paths)[:paths]]])
    return visits


def _forecasts(solution: Solution, plan: Plan, left: int) -> list[np.ndarray]:
    """For what bends the rules, its first-order forecasts by (horizon, next quarter's state)."""
    linear, families = solution.linear, []
    motion, first = linear.on_states[linear.rows], (left - 1) * bool(plan.is_certain and plan.rate)
    heads = [linear.margin[1 : 1 + len(motion)]] if solution.model.bounds else []
    for head in heads + ([linear.on_states[plan.until.row]] if plan.until else []):
        ahead = range(first, first + _HORIZON)
        families.append(np.array([head @ np.linalg.matrix_power(motion, h) for h in ahead]))
    return families


class Sample(NamedTuple):
    """A quarter's design and its solution, by (row, point)."""

    position: np.ndarray
    weights: np.ndarray
    choices: np.ndarray  # in typical sizes
    states: np.ndarray  # next quarter's
    margins: np.ndarray  # of the bounds that hold today


def place_basis(
    sample: Sample, solution: Solution, plan: Plan, left: int, least: np.ndarray, fine: Fineness
) -> Basis:
    """The smooth terms for a quarter in which the plan has so many `left`."""
    size, weights = len(sample.position), sample.weights / sample.weights.sum()
    mean = sample.position @ weights
    centred = sample.position - mean[:, None]
    own = np.maximum(np.sqrt(centred**2 @ weights), least)
    values, vectors = np.linalg.eigh((centred * weights) @ centred.T / own / own[:, None])
    root = (vectors / np.sqrt(np.abs(values) + _THINNEST)) @ vectors.T / own[:, None]
    z = root.T @ centred

    def slopes(rows: np.ndarray) -> np.ndarray:
        return (rows - (rows @ weights)[:, None]) @ (z * weights).T

    families = [ahead @ slopes(sample.states) for ahead in _forecasts(solution, plan, left)]
    if families and len(sample.margins):
        families[0] = np.vstack([slopes(sample.margins[:1]), families[0][:-1]])
    forecasts = np.array(families).reshape(-1, _HORIZON, size)
    forecasts *= _FORESEEN / (np.linalg.norm(forecasts, axis=2, keepdims=True) + 1e-300)
    rules = slopes(sample.choices)
    matters = rules.T @ rules / max(len(rules), 1) + (forecasts.mT @ forecasts).sum(axis=0) / 4
    values, turn = np.linalg.eigh(matters)
    values, turn = np.abs(values[::-1]), turn[:, ::-1]
    turn = turn * np.where(turn.sum(axis=0) < 0, -1, 1)
    shape = Outline(
        np.vstack([-mean, np.eye(size)]) @ root @ turn,
        np.sqrt(values / (values.max(initial=0.0) + 1e-300)).clip(0.01),
        forecasts @ turn,
        np.full(len(forecasts), _EVERYWHERE),
    )
    return smooth_basis(shape, turn.T @ z, weights, weights > 0, fine)
