"""The piecewise Kalman filter, which turns to a mixture where the model counts down to lift-off."""

from dataclasses import dataclass

import numpy as np
import scipy

from zlbest.errors import InputError
from zlbest.filters.kalman.guidance.histories import Line
from zlbest.filters.kalman.guidance.lines import Lines
from zlbest.filters.kalman.guidance.mixture import Mixture, root
from zlbest.filters.kalman.guidance.quarter import Children, Parents
from zlbest.filters.kalman.method import NormalFilter, collected
from zlbest.filters.kalman.recursion import NO_PATH
from zlbest.filters.kalman.system import failure
from zlbest.filters.method import BAND, Histories, Likelihood, Track
from zlbest.filters.observations import Observations
from zlbest.kernels.random import stream_key, systematic
from zlbest.solvers.pieces import promised
from zlbest.solvers.solution import Solution

_DRAWS = 1000  # of each quarter's states; a filtered mean of guidance is then good to 0.05 quarters
_TRIES = 4  # for a draw to have its spell; more would only cost time where none can


@dataclass(frozen=True)
class PiecewiseFilter(NormalFilter):
    takes_lift_off = True

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        if (mixture := _mixture(solution, observations)) is None:
            return super().likelihood(solution, observations, particles, key)
        increments = np.array([increment for increment, *_ in mixture.filter()])
        return Likelihood(increments, problems=mixture.problems())

    def track(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray,
    ) -> Track:
        if (mixture := _mixture(solution, observations)) is None:
            return super().track(solution, observations, particles, key, allowed)
        step, law, generator = solution.step, mixture.law, np.random.default_rng(key)
        quarters = []
        for t, (increment, weights, children, before, after) in enumerate(mixture.filter()):
            mean, band = _moments(mixture, weights, children, before)
            mean[step.state_rows] = np.exp(after.log_weights) @ after.means
            chance = min(weights[children.spells > 0].sum(), 1.0)
            drawn = _draws(mixture, t, weights, children, generator)
            quarters.append((increment, mean, band, chance, *drawn))
        columns = map(np.array, zip(*quarters, strict=True))
        increments, means, bands, chances, inputs, guidance = columns
        shown = [*range(len(solution.model.variables)), *range(step.outputs, means.shape[1])]
        return Track(
            Likelihood(increments, problems=mixture.problems()),
            outputs=means.T[: step.outputs],
            shocks=means.T[step.outputs :],
            band=bands.transpose(1, 2, 0)[:, shown],
            bound_probability=chances,
            regime_probability=allowed,
            ess=np.full(len(allowed), np.inf),
            inputs=inputs.swapaxes(0, 1),
            spell=means[:, law.row],
            guidance=guidance,
        )

    def histories(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        seed: int,
        allowed: np.ndarray,
        draws: int,
    ) -> Histories:
        if (mixture := _mixture(solution, observations)) is None:
            return super().histories(solution, observations, particles, seed, allowed, draws)
        generator, lines = np.random.default_rng(stream_key(seed)), Lines(mixture)
        factor, found, lost = root(mixture.system.origin.covariance), list[np.ndarray](), 0
        while len(found) < draws and lost <= draws + 20:
            for links in lines.draw(draws - len(found), generator):
                line = Line(mixture, links)
                tries = (line.draw(factor, generator) for _ in range(_TRIES))
                if (points := next((x for x in tries if x is not None), None)) is not None:
                    found.append(points)
                else:
                    lost += 1
        advice = "give the observables larger measurement errors"
        drawn = collected(solution, found, lost, draws, advice)
        return drawn._replace(problems=drawn.problems + mixture.problems())


PIECEWISE_KALMAN = PiecewiseFilter(piecewise=True)


def _mixture(solution: Solution, observations: Observations) -> Mixture | None:
    if (rules := promised(solution.approximation)) is None:
        return None
    if (start := observations.start(solution)) != "stationary":
        raise InputError(
            f"{solution.model.name}: a survey of lift-off needs the stationary start, not the "
            f"{start} one; give --first-state stationary, and remove any unit root"
        )
    return Mixture(solution, observations, rules)


def _moments(
    mixture: Mixture, weights: np.ndarray, children: Children, before: Parents
) -> tuple[np.ndarray, np.ndarray]:
    """The means and bands of the outputs and then the shocks. Only the spell's is not normal."""
    step, law, shares = mixture.solution.step, mixture.law, weights.sum(axis=1)
    own = np.eye(1 + step.regime_row)[1 + step.states :]
    rows = np.hstack(
        [children.pieces[:, : step.outputs], np.broadcast_to(own, (len(shares), *own.shape))]
    )
    slopes = rows[..., 1:]
    means = rows[..., 0] + (slopes @ children.means[..., None])[..., 0]
    mean = shares @ means
    variance = shares @ (
        ((slopes @ children.covariances) * slopes).sum(axis=2) + (means - mean) ** 2
    )
    if law.chance:
        last, row = before.promises[children.parents, None], step.outputs + law.shock
        draws = mixture.announcements(last, np.arange(weights.shape[1]))
        mean[row] = (weights * draws).sum()
        variance[row] = (weights * (draws - mean[row]) ** 2).sum()
    band = mean + scipy.special.ndtri(BAND)[:, None] * np.sqrt(np.maximum(variance, 0.0))
    band[:, law.row] = np.searchsorted(np.bincount(children.spells, shares).cumsum(), BAND)
    return mean, band


def _draws(
    mixture: Mixture,
    t: int,
    weights: np.ndarray,
    children: Children,
    generator: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Draws of the step's inputs, with any new promise as if it stood already; and mean guidance.

    A normal belief spills a little into other spells. Those draws are made again.
    """
    step, row = mixture.seen.stages[mixture.seen.stage[t]].step, mixture.law.row
    at, promises = np.divmod(systematic(weights.ravel(), _DRAWS, generator), weights.shape[1])
    distinct, which = np.unique(at, return_inverse=True)
    roots, wrong = root(children.covariances[distinct]), np.arange(_DRAWS)
    inputs, outputs = np.zeros((step.branch_row, _DRAWS)), np.empty((step.outputs, _DRAWS))
    for _ in range(_TRIES):
        noise = generator.standard_normal((len(wrong), step.regime_row, 1))
        inputs[:-1, wrong] = (children.means[at[wrong]] + (roots[which[wrong]] @ noise)[..., 0]).T
        inputs[mixture.promise_row] = promises + (promises > 0)
        outputs[:, wrong] = step.apply(inputs[:, wrong])
        if not len(wrong := np.flatnonzero(outputs[row] != children.spells[at])):
            break
    if not len(solved := np.flatnonzero(np.isfinite(outputs[row]))):
        raise failure(mixture.solution, mixture.observations.quarters[t], NO_PATH)
    beyond = outputs[row, solved] - outputs[mixture.rule_row, solved]
    return inputs[:, np.resize(solved, _DRAWS)], float(beyond.mean())
