"""Each ensemble's own search for the posterior, and the number of particles that it needs."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, softmax

from zlbest.errors import InputError, SolutionError
from zlbest.estimation.runtime.journal import Journal
from zlbest.estimation.search.anchor import anchored
from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.modes import with_missed
from zlbest.estimation.search.moves import MetropolisProposal
from zlbest.estimation.search.peaks import Climber, Peak, distinct_peaks, measured
from zlbest.estimation.search.screening import POOR_GUIDE, screen
from zlbest.estimation.search.student import Student
from zlbest.estimation.search.surrogate import Surrogate
from zlbest.estimation.search.tempering import Population, temper
from zlbest.estimation.target import Target
from zlbest.filters.table import FILTERS
from zlbest.solvers.table import METHODS

_TARGET_SD, FEWEST_PARTICLES, _MOST_PARTICLES = 0.8, 128, 20_000
_TRIES = 25  # draws from the prior for each climb, of which the first with a solution is used
_MOST_PEAKS = 8
# A peak with this much less log mass than the best is dropped. Laplace's approximation errs by a
# few points, and the first-order model may rank the peaks otherwise than the model itself.
_NEGLIGIBLE, _NEGLIGIBLE_IN_STAND_IN = 10.0, 25.0
_PRIOR_SHARE = 0.1  # of the first guess, for what the climbs missed


@dataclass(frozen=True)
class Tuning:
    target: Target
    proposals: tuple[MetropolisProposal, ...]  # by ensemble
    likelihood_sd: float
    surrogate: Surrogate | None = None  # it screens the proposals
    surrogate_worth: float = math.nan  # see `Posterior`


def search(
    target: Target, ensembles: int, walkers: int, journal: Journal
) -> tuple[Tuning, np.ndarray, np.ndarray]:
    """The tuning, and the first points and their logs by (ensemble, walker).

    The searches share nothing but the likelihood and its surrogate. Its anchor is chosen here, and
    so is its number of particles if the target has none.
    """
    generators = [np.random.default_rng([target.seed, 0, k]) for k in range(ensembles)]
    guesses = _first_guesses(target, generators, journal)
    filter = FILTERS[target.filter]
    automatic = bool(filter.particles) and not target.particles
    if automatic:
        target = replace(target, particles=filter.tuning_particles)
    # Where the first-order peak has no global solution, points nearer the prior's centre may.
    peak, centre = guesses[0].parts[0], guesses[0].parts[-1].mean
    inward = [peak.mean + share * (centre - peak.mean) for share in (0, 0.5, 1)]
    common = np.random.default_rng([target.seed, 1])
    target = anchored(target, [*inward[: 1 + 2 * (peak.mean is not centre)], *peak.draw(9, common)])
    is_dear = METHODS[target.specification.method].is_global
    screened = screen(target, guesses, generators, journal) if is_dear else None
    if screened is not None:
        target, clouds = screened.target, screened.clouds
        guesses = [_with_prior(cloud.proposal.mixture, target) for cloud in clouds]
    if screened is None or screened.worth < POOR_GUIDE:
        clouds = [
            _tempered(target, guess, generator, journal, f"ensemble {k + 1}")
            for k, (guess, generator) in enumerate(zip(guesses, generators, strict=True))
        ]
        best = max(clouds, key=lambda cloud: cloud.logs[:, 0].mean())
        mixture = best.proposal.mixture
        target = anchored(target, [mixture.parts[mixture.weights.argmax()].mean, *best.points[:11]])
    sd = 0.0
    if filter.particles:
        target, sd = _with_particles(target, automatic, clouds[0].points, common, journal)
    starts = [
        _walkers(target, cloud, walkers, generator, journal)
        for cloud, generator in zip(clouds, generators, strict=True)
    ]
    points, logs = map(np.array, zip(*starts, strict=True))
    fitted = [cloud.proposal.mixture for cloud in clouds]
    proposals = (
        replace(c.proposal, mixture=with_missed(c.proposal.mixture, fitted)) for c in clouds
    )
    tuning = Tuning(target, tuple(proposals), sd)
    if screened is not None:
        surrogate = screened.surrogate if screened.worth >= POOR_GUIDE else None
        tuning = replace(tuning, surrogate=surrogate, surrogate_worth=screened.worth)
    return tuning, points, logs


def _with_prior(mixture: StudentMixture, target: Target) -> StudentMixture:
    weights = np.append((1 - _PRIOR_SHARE) * mixture.weights, _PRIOR_SHARE)
    return StudentMixture((*mixture.parts, prior_shape(target)), weights)


def prior_shape(target: Target) -> Student:
    """The priors' medians and spreads on the real line."""
    points = _prior_points(target, ndtr([[-1.0], [0.0], [1.0]]).repeat(len(target.priors), 1))
    return Student(points[1], np.diag(((points[2] - points[0]) / 2) ** 2))


def _prior_points(target: Target, probabilities: np.ndarray) -> np.ndarray:
    columns = []
    for prior, column in zip(target.priors.values(), probabilities.T, strict=True):
        low, high = prior.support  # a quantile of a very skewed prior can round to an end
        values = prior.quantile(column).clip(np.nextafter(low, high), np.nextafter(high, low))
        columns.append([prior.to_real(value) for value in values.tolist()])
    return np.array(columns).T


def climbs(size: int) -> int:
    """Each ensemble's number of dispersed starts: more where a climb is cheap."""
    return min(max(96 // size, 8), 16)


def _starts(target: Target, prior: Student, generator: np.random.Generator) -> list[np.ndarray]:
    """For each climb, the points to try: Latin hypercubes of the prior, and the file's start."""
    size = len(prior.mean)
    count = climbs(size)
    strata = generator.permuted(np.tile(np.arange(count), (_TRIES, size, 1)), axis=2)
    uniform = (strata + generator.random(strata.shape)).transpose(2, 0, 1) / count
    points = _prior_points(target, uniform.reshape(-1, size)).reshape(count, _TRIES, size)
    model = target.specification.model
    own = np.tile(prior.mean, (2, 1))  # the calibration serves where the start has no solution
    for row, given in zip(own, (model.starting_values, model.parameters), strict=True):
        for k, (name, law) in enumerate(target.priors.items()):
            if law.support[0] < given.get(name, math.nan) < law.support[1]:
                row[k] = law.to_real(given[name])
    return [own, *points]


def _first_guesses(
    target: Target, generators: list[np.random.Generator], journal: Journal
) -> list[StudentMixture]:
    """For each ensemble, the peaks of the first-order posterior that its climbs reach."""
    smooth, prior = target.first_order(), prior_shape(target)
    starts = [start for generator in generators for start in _starts(target, prior, generator)]
    stage = "climbing from dispersed starts"
    found = journal.map(stage, "climb", Climber(smooth.terms, prior), starts)
    each, guesses = len(starts) // len(generators), []
    margin = _NEGLIGIBLE if smooth is target else _NEGLIGIBLE_IN_STAND_IN

    def evaluate(points: np.ndarray) -> np.ndarray:
        return smooth.evaluate(points, journal, "measuring the peaks")[:, 0]

    for first in range(0, len(found), each):
        peaks = distinct_peaks(found[first : first + each], len(prior.mean))
        peaks = _notable([measured(p, prior, evaluate) for p in _notable(peaks, margin)], margin)
        if not peaks:
            guesses.append(StudentMixture((prior,), np.ones(1)))
            continue
        shapes = tuple(peak.shape for peak in peaks)
        mixture = StudentMixture(shapes, softmax([peak.log_mass for peak in peaks]))
        guesses.append(_with_prior(mixture.levelled(0.3), target))
    return guesses


def _notable(peaks: list[Peak], margin: float) -> list[Peak]:
    peaks = sorted(peaks, key=lambda peak: -peak.log_mass)[:_MOST_PEAKS]
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - margin]


def _tempered(
    target: Target,
    guess: StudentMixture,
    generator: np.random.Generator,
    journal: Journal,
    name: str,
) -> Population:
    def evaluate(points: np.ndarray, power: float) -> np.ndarray:
        way = f"{math.floor(4 * power) / 4:.0%} of the way"
        return target.evaluate(points, journal, f"tempering {name} to the posterior ({way})")

    count = max(10 * len(target.priors), 64 if target.particles else 200)
    if (cloud := temper(guess, evaluate, count, generator)) is None:
        raise _no_draw(target, guess.draw(12, generator))
    return cloud


def _no_draw(target: Target, points: np.ndarray) -> SolutionError:
    """Say why in the solver's or the filter's own words."""
    reasons: Counter[str] = Counter()
    messages, name = {}, target.specification.name
    for point in points:
        try:
            target.log_likelihood(target.specification.solve(target.values(point)), 0)
        except (SolutionError, InputError) as failure:
            reason = getattr(failure, "reason", "out of range")
            reasons[reason] += 1
            messages[reason] = str(failure).removeprefix(f"{name}: ")
    message = f"{name}: too few starting draws have a likelihood"
    for reason, _ in reasons.most_common(1):
        return SolutionError(f"{message}: {messages[reason]}", reason)
    return SolutionError(message)


@dataclass(frozen=True)
class _Noise:
    """The sd of the log-likelihood at a point."""

    target: Target

    def __call__(self, point: np.ndarray) -> list[float]:
        target = self.target
        try:
            solution = target.specification.solve(target.values(point))
            logs = [target.log_likelihood(solution, target.key(point) + k) for k in range(12)]
        except (SolutionError, InputError):
            return [math.nan]
        return [float(np.std(logs, ddof=1))]


def _with_particles(
    target: Target,
    automatic: bool,
    cloud: np.ndarray,
    generator: np.random.Generator,
    journal: Journal,
) -> tuple[Target, float]:
    """The target, if `automatic` with enough particles for an sd near 0.8, and the median sd."""

    def measure(target: Target) -> float:
        stage, points = "measuring the likelihood's noise", list(generator.choice(cloud, 6))
        sds = np.ravel(journal.map(stage, f"noise {target.label}", _Noise(target), points))
        return float(np.nanmedian(sds)) if np.isfinite(sds).any() else math.inf

    sd, least, most = measure(target), FEWEST_PARTICLES, _MOST_PARTICLES
    # The variance falls faster than 1 / particles while the filter still misses rare switches.
    for _ in range(3 if automatic else 0):
        factor = min(max((sd / _TARGET_SD) ** 2, 0.25), 2.5)
        particles = -(-int(min(max(target.particles * factor, least), most)) // 64) * 64
        if 0.7 < particles / target.particles < 1.3:
            break
        target = replace(target, particles=particles)
        sd = measure(target)
    return target, sd


def _walkers(
    target: Target,
    cloud: Population,
    count: int,
    generator: np.random.Generator,
    journal: Journal,
) -> tuple[np.ndarray, np.ndarray]:
    """Points of the cloud, and their logs under the target as it now is."""
    points = cloud.points[generator.permutation(len(cloud.points))[:count]]
    logs = target.evaluate(points, journal, "placing the walkers")
    if not len(solved := np.flatnonzero(np.isfinite(logs[:, 0]))):
        raise _no_draw(target, points[:12])
    return points[np.resize(solved, count)], logs[np.resize(solved, count)]
