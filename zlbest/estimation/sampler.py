"""Advance independent emcee ensembles, in a way that depends on the seed and the history alone."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np

from zlbest.estimation.start import Tuning
from zlbest.estimation.student import Student
from zlbest.estimation.workers import Pool

_FIRST_UPDATE = 16
_INDEPENDENT_SHARE = 0.7


@dataclass(frozen=True)
class Chain:
    """Positions on the real line by (ensemble, step, walker, parameter); step 0 is the start."""

    tuning: Tuning
    points: np.ndarray
    logs: np.ndarray  # the last axis is (log posterior, log-likelihood)
    rejections: dict[str, int]

    @property
    def steps(self) -> int:
        return self.points.shape[1] - 1


def _next_update(steps: int) -> int:
    return max(_FIRST_UPDATE, 1 << steps.bit_length())


def _proposal(chain: Chain, ensemble: int) -> Student:
    """Refitted at steps 16, 32, 64, ... to the later half of the ensemble's own history."""
    if chain.steps < _FIRST_UPDATE:
        return chain.tuning.proposal
    last = _next_update(chain.steps) // 2
    points = chain.points[ensemble, last // 2 : last + 1]
    moves = int((points[1:, :, 0] != points[:-1, :, 0]).sum())
    return chain.tuning.proposal.updated(points.reshape(-1, points.shape[2]), moves / 2)


def _advance_one(
    chain: Chain, ensemble: int, steps: int, pool: Pool
) -> tuple[np.ndarray, np.ndarray, Counter[str]]:
    target, proposal = chain.tuning.target, _proposal(chain, ensemble)
    reasons: Counter[str] = Counter()

    def evaluate(points: np.ndarray) -> list[tuple[float, float]]:
        results = pool.map(target, list(points))
        reasons.update(result.reason for result in results if result.reason)
        return [result[:2] for result in results]

    def independent(points: np.ndarray, generator: Any) -> tuple[np.ndarray, np.ndarray]:
        fresh = proposal.draw(len(points), generator)
        return fresh, proposal.log_density(points) - proposal.log_density(fresh)

    moves = [
        (emcee.moves.MHMove(independent), _INDEPENDENT_SHARE),
        (emcee.moves.DEMove(), 1 - _INDEPENDENT_SHARE),
    ]
    sampler = emcee.EnsembleSampler(*chain.points.shape[2:], evaluate, moves=moves, vectorize=True)
    points, logs = [chain.points[ensemble, -1]], [chain.logs[ensemble, -1]]
    for step in range(chain.steps, chain.steps + steps):
        # A walker keeps its likelihood estimate until it moves, as pseudo-marginal sampling needs.
        random = np.random.RandomState(np.random.MT19937([target.seed, 2, ensemble, step]))
        state = emcee.State(points[-1], *logs[-1].T, random_state=random.get_state(), copy=True)
        state = sampler.run_mcmc(state, 1, store=False, skip_initial_state_check=True)
        points.append(state.coords)
        logs.append(np.column_stack([state.log_prob, state.blobs]))
    return np.array(points[1:]), np.array(logs[1:]), reasons


def advance(chain: Chain, steps: int, pool: Pool) -> Chain:
    """The chain after at most `steps` more steps. Ensembles run at once, to keep workers busy."""
    steps, ensembles = min(steps, _next_update(chain.steps) - chain.steps), range(len(chain.points))

    def run(ensemble: int) -> tuple[np.ndarray, np.ndarray, Counter[str]]:
        return _advance_one(chain, ensemble, steps, pool)

    if pool.submit is None:
        parts = list(map(run, ensembles))
    else:
        threads = ThreadPoolExecutor(len(ensembles))
        try:
            parts = list(threads.map(run, ensembles))
        finally:
            threads.shutdown(wait=False)
    points, logs, reasons = zip(*parts, strict=True)
    return replace(
        chain,
        points=np.concatenate([chain.points, points], axis=1),
        logs=np.concatenate([chain.logs, logs], axis=1),
        rejections=dict(sorted(sum(reasons, Counter(chain.rejections)).items())),
    )
