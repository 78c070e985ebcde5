"""The bootstrap and guided particle filters, behind the protocol of filters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from zlbest.filters.method import BAND, Filter, Histories, Likelihood, Track
from zlbest.filters.notices import COLLAPSED_ESS, listed
from zlbest.filters.observations import Observations
from zlbest.filters.particle.passes import Pass, particle_pass
from zlbest.kernels.jit import BLOCK
from zlbest.kernels.random import stream_key
from zlbest.solvers.method import Method
from zlbest.solvers.solution import Solution

_DRAWS, _PER_RUN = 2000, 4


@dataclass(frozen=True)
class ParticleFilter(Filter):
    """Shocks come from their own law or, if `guided`, from one that sees the quarter's data."""

    guided: bool
    particles: int = 0
    tuning_particles: int = 1000

    def offers(self, method: Method) -> bool:
        return self.guided

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        run = particle_pass(solution, observations, self.guided, particles, key)
        return _likelihood(solution, observations, run)

    def track(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray,
    ) -> Track:
        step, draws = solution.step, max(1, min(particles, _DRAWS))
        run = particle_pass(
            solution, observations, self.guided, particles, key, draws, allowed=allowed
        )
        means, outputs = run.rows(run.record.means[1:])
        inputs, drawn = run.rows(run.record.draws)
        shown = np.vstack([drawn[: len(solution.model.variables)], inputs[step.shock_rows]])
        second = np.clip(means[step.regime_row], 0.0, 1.0)  # the mean of a regime that is 0 or 1
        return Track(
            _likelihood(solution, observations, run),
            outputs,
            shocks=means[step.shock_rows],
            band=np.quantile(shown, BAND, axis=2),
            bound_probability=step.binds(drawn).mean(axis=1),
            regime_probability=np.column_stack([1 - second, second])[:, : len(solution.regimes)],
            ess=run.record.ess,
            inputs=inputs,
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
        """One filter's ancestral lines coalesce in early quarters. So histories are taken from
        many independent filters, each weighted by its likelihood, which keeps them consistent.
        """
        generator, lines, logs = np.random.default_rng(stream_key(seed)), [], []
        for k in range(-(-draws // _PER_RUN)):
            key = stream_key(seed, 1, k)
            run = particle_pass(
                solution, observations, self.guided, particles, key, history=True, allowed=allowed
            )
            lines.append(_ancestral_lines(run, generator))
            logs.append(run.log_likelihood)
        weights = softmax(logs)
        ess = float(1 / (weights @ weights))
        chosen = _systematic(weights.repeat(_PER_RUN), draws, generator)
        states, shocks, regimes = solution.step.split(np.concatenate(lines, axis=2)[..., chosen])
        problem = (
            f"{solution.model.name}: the smoother's histories are worth only {ess:.1f} "
            "independent ones; use more particles"
        )
        problems = (problem,) if ess < 0.1 * len(logs) else ()
        return Histories(states[:, 0], shocks.swapaxes(0, 1), regimes, ess, problems)


BOOTSTRAP = ParticleFilter(guided=False, particles=100_000, tuning_particles=20_000)
GUIDED = ParticleFilter(guided=True, particles=10_000)


def _likelihood(solution: Solution, observations: Observations, run: Pass) -> Likelihood:
    record, name, quarters = run.record, solution.model.name, observations.quarters
    problems = []
    if (lost := record.undefined > 0.05 * run.task.particles).any():
        problems.append(
            f"{name}: the solution is undefined for over 5% of the particles in "
            f"{listed(quarters[lost])}"
        )
    if (collapsed := record.ess < COLLAPSED_ESS).any():
        problems.append(
            f"{name}, {solution.equilibrium} equilibrium: the particle filter collapsed in "
            f"{listed(quarters[collapsed])} (effective sample size {record.ess.min():.1f}), "
            "so its results are unreliable there. The data may "
            "be far from what the model can produce; try more particles, the guided filter, larger "
            "measurement errors or a mask"
        )
    outputs = run.rows(record.means[1:])[1]
    return Likelihood(record.increments, np.nan, outputs, tuple(problems))


def _ancestral_lines(run: Pass, generator: np.random.Generator) -> np.ndarray:
    """The inputs, by (row, quarter, line), that led to a few of the last quarter's particles."""
    final = (run.weights.relative * run.weights.scale[:, None]).ravel()
    chosen, quarters = _systematic(final, _PER_RUN, generator), len(run.record.increments)
    line = np.empty((quarters, len(run.task.kept), _PER_RUN))
    for t in reversed(range(quarters)):
        line[t] = run.record.history[t, chosen // BLOCK, :, chosen % BLOCK].T
        chosen = run.record.parents[t, chosen]
    return run.rows(line)[0]


def _systematic(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    cumulative = weights.cumsum()
    return np.searchsorted(
        cumulative, (np.arange(count) + generator.random()) / count * cumulative[-1]
    )
