"""Find where the posterior lies, how many particles it needs, and walkers to start from."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.special import ndtr, softmax

from zlbest.errors import SolutionError
from zlbest.estimation.student import Student
from zlbest.estimation.target import Evaluation, Target
from zlbest.estimation.workers import Pool
from zlbest.filters.table import FILTERS
from zlbest.progress import Progress
from zlbest.solvers.table import METHODS

_TARGET_SD, _PARTICLE_RANGE = 0.8, (256, 20_000)
_SEARCH_ROUNDS = 30


@dataclass(frozen=True)
class Tuning:
    target: Target
    proposal: Student
    likelihood_sd: float


def _prior_guess(target: Target) -> Student:
    points = np.array(
        [
            [prior.to_real(x) for x in prior.quantile(ndtr([-1.0, 0.0, 1.0]))]
            for prior in target.priors.values()
        ]
    )
    return Student(points[:, 1], np.diag(((points[:, 2] - points[:, 0]) / 2) ** 2))


def _laplace(target: Target, guess: Student, generator: np.random.Generator) -> Student:
    """The mode and curvature of an exact posterior; `guess` if it cannot be evaluated."""
    unit = np.sqrt(guess.scale.diagonal())

    def cost(x: np.ndarray) -> float:
        return min(-target(guess.mean + unit * x).log_posterior, 1e12)

    size = len(unit)
    tries = [np.zeros(size), *generator.standard_normal((20 * size, size))]
    best = min(tries, key=cost)
    if cost(best) == 1e12:
        return guess
    with np.errstate(all="ignore"):
        best = optimize.minimize(cost, best, method="Powell", options={"ftol": 1e-5}).x
        best = optimize.minimize(cost, best, method="BFGS", options={"gtol": 1e-3}).x
    steps, hessian = 2e-3 * np.eye(size), np.zeros((size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        corners = [
            a * b * cost(best + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)
        ]
        hessian[i, j] = hessian[j, i] = sum(corners) / (4 * 2e-3**2)
    if np.abs(hessian).max() > 1e10:  # the mode is at the edge of where the model has a solution
        hessian = 25 * np.eye(size)
    values, vectors = np.linalg.eigh(hessian)
    covariance = (vectors / np.maximum(values, 0.25)) @ vectors.T
    return Student(guess.mean + unit * best, covariance * np.outer(unit, unit))


def _anchored(target: Target, candidates: np.ndarray) -> Target:
    """Anchor the global solver at the first candidate that solves from nothing."""
    plain = replace(target.specification, anchor=None)
    if not METHODS[plain.method].warm_starts:
        return target
    for point in candidates[:12]:
        anchored = replace(plain, anchor=target.values(point))
        try:
            anchored.solve(target.values(point))
        except SolutionError:
            continue
        return replace(target, specification=anchored)
    return target


def _no_draw(target: Target, results: list[Evaluation]) -> SolutionError:
    reasons = Counter(result.reason for result in results if result.reason)
    listed = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
    return SolutionError(
        f"{target.specification.name}: too few starting draws have a solution ({listed})"
    )


def _search(
    target: Target, guess: Student, pool: Pool, generator: np.random.Generator, progress: Progress
) -> tuple[Target, Student]:
    """Move a Student distribution onto the posterior by tempered importance sampling.

    It needs no derivatives, so noise in the likelihood and draws with no solution do it no harm.
    """
    size, settled = len(guess.mean), 0
    count = max(16 * size, 64)
    target = _anchored(target, np.vstack([guess.mean, guess.draw(11, generator)]))
    for number in range(_SEARCH_ROUNDS):
        points = guess.draw(count, generator)
        results = pool.map(target, list(points))
        posterior = np.array([result.log_posterior for result in results])
        if (solved := np.isfinite(posterior)).sum() < 2:
            raise _no_draw(target, results)
        progress(f"finding the posterior (log density {posterior.max():.1f})", number + 1, None)
        points, logs = points[solved], posterior[solved] - guess.log_density(points[solved])
        for power in 0.8 ** np.arange(60):
            weights = softmax(power * logs)
            if (information := 1 / (weights @ weights)) >= min(0.15 * count, 0.5 * len(logs)):
                break
        mean = weights @ points
        move, spread = mean - guess.mean, (points - mean).T * weights @ (points - mean)
        trust = information / (information + 2 * size)
        # Stretching along the move keeps the distribution from shrinking before it has arrived.
        scale = guess.scale + trust * (spread + (power < 0.5) * np.outer(move, move) - guess.scale)
        distance = move @ np.linalg.solve(guess.scale, move)
        guess = Student(mean, scale)
        target = _anchored(target, np.vstack([mean, points[np.argsort(-weights)]]))
        settled = settled + 1 if distance < 2.5 * size / information else 0
        if settled == 2:
            break
    return target, guess


def _measure_noise(
    target: Target, guess: Student, pool: Pool, generator: np.random.Generator
) -> float:
    """The median over a few draws of the log-likelihood's sd."""
    sds = [
        sd for sd in pool.map(_Noise(target), list(guess.draw(8, generator))) if math.isfinite(sd)
    ]
    return float(np.median(sds)) if sds else math.inf


@dataclass(frozen=True)
class _Noise:
    target: Target

    def __call__(self, point: np.ndarray) -> float:
        target = self.target
        try:
            solution = target.specification.solve(target.values(point))
            logs = [target.log_likelihood(solution, target.key(point) + k) for k in range(16)]
        except SolutionError:
            return math.nan
        return float(np.std(logs, ddof=1))


def tune(target: Target, pool: Pool, progress: Progress) -> Tuning:
    """A `target` with no particle count gets the one that gives its likelihood an sd near 0.8."""
    generator = np.random.default_rng([target.seed, 0])
    progress("finding the first-order mode", 0, None)
    linear = replace(target.specification, method="first-order", equilibrium="targeted")
    guess = _laplace(
        replace(target, specification=linear, filter="kalman"), _prior_guess(target), generator
    )
    filter = FILTERS[target.filter]
    if not filter.particles and METHODS[target.specification.method].linear:
        return Tuning(target, guess, 0.0)
    if not filter.particles:
        return Tuning(*_search(target, guess, pool, generator, progress), 0.0)
    automatic, (least, most) = target.particles == 0, _PARTICLE_RANGE
    if automatic:
        target = replace(target, particles=filter.tuning_particles)
    target, guess = _search(target, guess, pool, generator, progress)
    sd = _measure_noise(target, guess, pool, generator)
    # The variance falls faster than 1 / particles while the filter still misses rare switches.
    for _ in range(3 if automatic else 0):
        factor = min(max((sd / _TARGET_SD) ** 2, 0.25), 2.5)
        particles = -(-int(min(max(target.particles * factor, least), most)) // 64) * 64
        if 0.7 < particles / target.particles < 1.3:
            break
        target = replace(target, particles=particles)
        sd = _measure_noise(target, guess, pool, generator)
    return Tuning(target, guess, sd)


def first_walkers(tuning: Tuning, count: int, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """Points and their (log posterior, log-likelihood).

    They are the better half by a weighted lottery, so none is stranded far below the others.
    """
    target, proposal = tuning.target, tuning.proposal
    generator = np.random.default_rng([target.seed, 1])
    points = np.empty((0, len(proposal.mean)))
    results: list[Evaluation] = []
    for _ in range(10):
        fresh = proposal.draw(2 * count, generator)
        points, results = np.vstack([points, fresh]), results + pool.map(target, list(fresh))
        logs = np.array([result[:2] for result in results])
        if np.isfinite(logs[:, 0]).sum() >= 1.5 * count:
            lottery = logs[:, 0] - proposal.log_density(points) + generator.gumbel(size=len(points))
            chosen = generator.permutation(np.argsort(-lottery)[:count])
            return points[chosen], logs[chosen]
    raise _no_draw(target, results)
