"""From a complete chain to a Posterior: correction, marginal likelihood and checks."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.estimation.posterior.predictive import Replicator
from zlbest.estimation.posterior.result import Posterior, kept
from zlbest.estimation.runtime.journal import Journal
from zlbest.estimation.sampling.correction import correct
from zlbest.estimation.sampling.evidence import Evidence, bridge
from zlbest.estimation.sampling.sampler import Chain
from zlbest.estimation.search.identification import flat_parameters
from zlbest.estimation.target import Target
from zlbest.filters.accuracy import likelihood_gap
from zlbest.solvers.branch import BranchEnds
from zlbest.solvers.table import METHODS

_AUDITED = 12  # refused draws, which give a share to within 0.15
_LOCAL_VERDICTS = "no steady state", "indeterminate", "explosive", "unit root"


def finish(chain: Chain, exact: Target | None, draws: int | None, journal: Journal) -> Posterior:
    """With an `exact` target, the chain is corrected to it at `draws` draws."""
    target, result = chain.tuning.target, Posterior.of(chain)
    generator = np.random.default_rng([target.seed, 3])
    points, logs = kept(chain.points), kept(chain.logs)
    flat, evidence = points.reshape(-1, points.shape[3]), _evidence(chain, journal, generator)
    positions = np.arange(len(flat))
    if exact is not None:
        exact = replace(exact, specification=target.specification)
        correction = correct(exact, flat, logs[..., 1].ravel(), draws, journal)
        result, positions = replace(result, correction=correction), correction.resampled
        variance = 1 / correction.ess - 1 / len(correction.chosen)  # of the log mean weight
        evidence = replace(
            evidence,
            log_marginal_likelihood=evidence.log_marginal_likelihood + correction.log_mean_weight,
            standard_error=math.sqrt(evidence.standard_error**2 + variance),
        )
    journal.progress("predictive checks", 0, None)
    count = min(max(len(flat) // 50, 10), 50, len(positions))
    picks = flat[generator.choice(positions, count, replace=False)]
    replicated = np.concatenate(journal.pool.map(Replicator(target), list(picks)))
    unidentified = [] if target.particles else flat_parameters(target, picks[:3])
    result = replace(result, evidence=evidence, replicated=replicated, flat=tuple(unidentified))
    if not METHODS[target.specification.method].is_global:
        return result
    gaps = np.ravel(journal.map("the solver's error", "gap", _Gap(target), list(picks[:6])))
    known = gaps[np.isfinite(gaps)]
    return replace(result, solver_error=float(known.mean()) if len(known) else math.inf)


@dataclass(frozen=True)
class _Gap:
    """The solver's error in the log-likelihood at a point."""

    target: Target

    def __call__(self, point: np.ndarray) -> list[float]:
        specification = self.target.specification
        solution = specification.solve(self.target.values(point))
        return [likelihood_gap(solution, specification.observations)]


@dataclass(frozen=True)
class _HasNone:
    """Whether a solution from nothing shows that a point has no equilibrium."""

    target: Target

    def __call__(self, point: np.ndarray) -> list[float]:
        specification = replace(self.target.specification, anchor=None)
        try:
            with np.errstate(all="ignore"):
                specification.solve(self.target.values(point))
        except InputError:
            return [True]
        except SolutionError as failure:
            is_local = failure.__cause__ is None and failure.reason in _LOCAL_VERDICTS
            return [is_local or isinstance(failure, BranchEnds)]
        return [self.target.log_prior(point) == -math.inf]


def _evidence(chain: Chain, journal: Journal, generator: np.random.Generator) -> Evidence:
    """Each ensemble's draws are bridged to the next one's mixture, which never saw them."""
    points, logs, proposals = kept(chain.points), kept(chain.logs), chain.tuning.proposals
    count = min(max(logs[..., 0].size // 10, 50), 2000) // len(points) + 1

    target, refused = chain.tuning.target, list[np.ndarray]()

    def evaluate(fresh: np.ndarray) -> np.ndarray:
        found = target.evaluate(fresh, journal, "marginal likelihood")[:, 0]
        refused.extend(fresh[np.isinf(found)])
        return found

    parts = [
        bridge(own, heights[..., 0], proposal.mixture, evaluate, max(count, 10), generator)
        for own, heights, proposal in zip(points, logs, proposals[1:] + proposals[:1], strict=True)
    ]
    levels, errors, unsolved, _ = np.array([astuple(part) for part in parts]).T
    # Ensembles that differ by more than their errors allow show that those are too small.
    variance = max(np.mean(errors**2), levels.var(ddof=1) / 4) / len(parts)
    share, undecided = float(unsolved.mean()), 0.0
    if refused and METHODS[target.specification.method].is_global:
        some = list(generator.permutation(refused)[:_AUDITED])
        stage = "solving refused draws from nothing"
        undecided = 1 - float(np.mean(journal.map(stage, "audit", _HasNone(target), some)))
    return Evidence(float(levels.mean()), math.sqrt(variance), share, share * undecided)
