"""The look-ahead, guided and bootstrap particle filters, behind the protocol of filters."""

from dataclasses import dataclass

import numpy as np

from zlbest.errors import SolutionError
from zlbest.filters.method import BAND, Filter, Histories, Likelihood, Track
from zlbest.filters.notices import COLLAPSED_ESS, listed
from zlbest.filters.observations import Observations
from zlbest.filters.particle.passes import Pass, Passes, particle_pass
from zlbest.kernels.jit import BLOCK
from zlbest.kernels.random import stream_key, systematic
from zlbest.solvers.method import Method
from zlbest.solvers.solution import Solution

_DRAWS, _PER_RUN = 2000, 4
# A log-likelihood is too low by about half its variance, so from here on by a point or more.
_UNTRUSTED_ERROR = 2**0.5


@dataclass(frozen=True)
class ParticleFilter(Filter):
    """Shocks come from their own law or, if `guided`, from one that sees the quarter's data."""

    guided: bool
    twisted: bool = False
    particles: int = 0
    tuning_particles: int = 1000

    scales_shocks = moves_bound = True

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        run = Passes.of(solution, observations, self.guided).run(particles, key)
        return _likelihood(solution, observations, run)

    def doubts(
        self, solution: Solution, observations: Observations, found: Likelihood
    ) -> tuple[str, ...]:
        """Particles that never reach the states which later data call for all agree, so their own
        spread hides the miss. A few that look ahead reveal it."""
        try:
            ahead = LOOKAHEAD.likelihood(solution, observations, LOOKAHEAD.tuning_particles, 0)
        except SolutionError:
            return ()
        gap, noise = ahead.total - found.total, np.hypot(ahead.standard_error, found.standard_error)
        notice = (
            f"{solution.model.name}: this log-likelihood cannot be trusted, whatever its standard "
            f"error: the look-ahead filter gives {ahead.total:.1f}; use --filter lookahead"
        )
        return (notice,) if gap > 1 + 3 * noise else ()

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
        return Track(
            _likelihood(solution, observations, run),
            outputs,
            shocks=means[step.shock_rows],
            band=np.quantile(shown, BAND, axis=2),
            bound_probability=step.binds(drawn).mean(axis=1),
            regime_probability=run.record.regimes / run.record.regimes.sum(axis=1, keepdims=True),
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
        passes = Passes.of(solution, observations, self.guided, self.twisted, 0, True, allowed)
        for k in range(-(-draws // _PER_RUN)):
            run = passes.run(particles, stream_key(seed, 1, k))
            lines.append(_ancestral_lines(run, generator))
            logs.append(run.log_likelihood)
        weights = np.exp(np.subtract(logs, max(logs)))
        weights /= weights.sum()
        ess = float(1 / (weights @ weights))
        chosen = systematic(weights.repeat(_PER_RUN), draws, generator)
        states, shocks, regimes = solution.step.split(np.concatenate(lines, axis=2)[..., chosen])
        problem = (
            f"{solution.model.name}: the smoother's histories are worth only {ess:.1f} "
            "independent ones; use more particles"
        )
        problems = (problem,) if ess < 0.1 * len(logs) else ()
        return Histories(states[:, 0], shocks.swapaxes(0, 1), regimes, ess, problems)


class LookaheadFilter(ParticleFilter):
    """Shocks come from a law that sees all the data still to come."""

    exact_data = censors = True

    def offers(self, method: Method) -> bool:
        return True

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        return self._ahead(solution, observations, particles, key, None)

    def _ahead(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray | None,
    ) -> Likelihood:
        passes = Passes.of(solution, observations, True, True, allowed=allowed)
        found = self._after_presample(solution, observations, passes.run(particles, key))
        if (guide := passes.guide) is None:
            return found
        if guide.fragile:  # it can then be tens of points too low with no other sign
            problem = (
                f"{solution.model.name}: this log-likelihood cannot be trusted: past data do not "
                "reveal the shocks, so particles with no measurement error drift off the data. Add "
                "small errors, or use --filter piecewise-kalman"
            )
            found = found._replace(problems=(problem, *found.problems), trusted=False)
        return found._replace(outputs=guide.likely_outputs)

    def doubts(
        self, solution: Solution, observations: Observations, found: Likelihood
    ) -> tuple[str, ...]:
        return ()

    def _after_presample(
        self, solution: Solution, observations: Observations, run: Pass
    ) -> Likelihood:
        """Only the sum of twisted increments means something, so a presample gets its own pass."""
        found = _likelihood(solution, observations, run)
        if not (count := observations.presample):
            return found
        early, task = observations.before(count), run.task
        allowed = task.allowed[-len(observations.quarters) :][:count]
        passes = Passes.of(solution, early, True, True, allowed=allowed)
        first = passes.run(task.particles, task.key + 1)
        increments = found.increments.copy()
        increments[count] += run.record.increments[:count].sum() - first.log_likelihood
        return found._replace(increments=increments)

    def track(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray,
    ) -> Track:
        """Twisted particles have seen the future, so the filtered states come from a second pass
        that has not. So do the quarters' increments, which share the gap between the two totals."""
        states = super().track(
            solution, observations, max(particles, GUIDED.particles), key, allowed
        )
        ahead = self._ahead(solution, observations, particles, key, allowed)
        plain = states.likelihood
        counted = np.arange(len(allowed)) >= observations.presample
        increments = plain.increments + counted * (ahead.total - plain.total) / counted.sum()
        problems = dict.fromkeys([*ahead.problems, *_collapse(solution, observations, states.ess)])
        return states._replace(
            likelihood=Likelihood(increments, ahead.standard_error, None, tuple(problems))
        )


BOOTSTRAP = ParticleFilter(guided=False, particles=100_000, tuning_particles=20_000)
GUIDED = ParticleFilter(guided=True, particles=10_000)
LOOKAHEAD = LookaheadFilter(guided=True, twisted=True, particles=1024, tuning_particles=256)


def _collapse(solution: Solution, observations: Observations, ess: np.ndarray) -> list[str]:
    if not (collapsed := ess < COLLAPSED_ESS).any():
        return []
    return [
        f"{solution.model.name}, {solution.equilibrium} equilibrium: the particle filter collapsed "
        f"in {listed(observations.quarters[collapsed])} (effective sample size {ess.min():.1f}), "
        "so its results are unreliable there. The data may be far from what the model can "
        "produce; try more particles, larger measurement errors or a mask"
    ]


def _likelihood(solution: Solution, observations: Observations, run: Pass) -> Likelihood:
    record, name, quarters = run.record, solution.model.name, observations.quarters
    problems = _collapse(solution, observations, record.ess)
    error = float(np.sqrt(max(record.variances.sum(), 0.0)))
    trusted = not problems and error <= _UNTRUSTED_ERROR
    if (lost := record.undefined > 0.05 * run.task.particles).any():
        problems.append(
            f"{name}: the solution is undefined for over 5% of the particles in "
            f"{listed(quarters[lost])}"
        )
    if not error <= _UNTRUSTED_ERROR:
        problems.append(
            f"{name}, {solution.equilibrium} equilibrium: the log-likelihood has a standard error "
            f"of {error:.1f} or more, so it cannot be trusted and is probably too low; use more "
            "particles, with the look-ahead filter"
        )
    increments = record.increments.copy()
    increments[: observations.presample] = 0.0
    return Likelihood(increments, error, run.rows(record.means[1:])[1], tuple(problems), trusted)


def _ancestral_lines(run: Pass, generator: np.random.Generator) -> np.ndarray:
    """The inputs, by (row, quarter, line), that led to a few of the last quarter's particles."""
    final = (run.weights.relative * run.weights.scale[:, None]).ravel()
    chosen, quarters = systematic(final, _PER_RUN, generator), len(run.record.increments)
    line = np.empty((quarters, len(run.task.kept), _PER_RUN))
    for t in reversed(range(quarters)):
        line[t] = run.record.history[t, chosen // BLOCK, :, chosen % BLOCK].T
        chosen = run.record.parents[t, chosen]
    return run.rows(line)[0]
