"""Advance independent emcee ensembles, in a way that depends on the seed and the history alone.

One sampler steps all ensembles, so that the workers get all their proposals at once. A walker's
moves use its own ensemble and nothing else.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np

from zlbest.estimation.runtime.workers import Pool
from zlbest.estimation.search.moves import LENGTHS, MetropolisProposal, count_moves, renewal
from zlbest.estimation.search.screening import Walk
from zlbest.estimation.search.start import Tuning

_DIFFERENCE_SHARE = 0.1  # these moves need no fitted mixture, and so insure against a bad one
# Proposals are refitted after steps 8, 12, 16, 24, 32, 48, ..., so that adaptation dies away.
_REFITS = {factor << power for factor in (2, 3) for power in range(2, 40)}


@dataclass(frozen=True)
class Chain:
    """Positions on the real line by (ensemble, step, walker, parameter); step 0 is the start."""

    tuning: Tuning
    points: np.ndarray
    logs: np.ndarray  # the last axis is (log posterior, log-likelihood)
    tallies: np.ndarray  # by (ensemble, step, [tried, accepted], length of move)
    rejections: dict[str, int]

    @classmethod
    def starting(cls, tuning: Tuning, points: np.ndarray, logs: np.ndarray) -> "Chain":
        return cls(tuning, points[:, None], logs[:, None], no_moves(len(points), 1), {})

    @property
    def steps(self) -> int:
        return self.points.shape[1] - 1


def no_moves(ensembles: int, steps: int) -> np.ndarray:
    return np.zeros((ensembles, steps, 2, len(LENGTHS)), np.int32)


class _MixtureMove(emcee.moves.MHMove):
    """Each ensemble's own proposal. It keeps the tallies of its last step."""

    def __init__(self, proposals: tuple[MetropolisProposal, ...]) -> None:
        super().__init__(self._draw)
        self._proposals = proposals
        self.tallies = no_moves(len(proposals), 1)[:, 0]

    def _draw(self, points: np.ndarray, generator: Any) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(self._proposals, np.split(points, len(self._proposals)), strict=True)
        fresh, hastings, self._lengths = zip(*(p(own, generator) for p, own in pairs), strict=True)
        return np.vstack(fresh), np.concatenate(hastings)

    def propose(self, model: Any, state: Any) -> Any:
        state, accepted = super().propose(model, state)
        self.tallies[:] = list(
            map(count_moves, self._lengths, np.split(accepted, len(self.tallies)))
        )
        return state, accepted


class _ScreenedMove(emcee.moves.MHMove):
    """Each walker proposes the end of its own walk on the surrogate."""

    def __init__(self, walk: Walk, pool: Pool) -> None:
        super().__init__(self._draw)
        self._walk, self._pool = walk, pool

    def _draw(self, points: np.ndarray, generator: Any) -> tuple[np.ndarray, np.ndarray]:
        ensembles = np.arange(len(points)) * len(self._walk.proposals) // len(points)
        seeds = generator.randint(2**62, size=len(points), dtype=np.int64)
        tasks = list(zip(points, ensembles.tolist(), seeds.tolist(), strict=True))
        ends, hastings = zip(*self._pool.map(self._walk, tasks), strict=True)
        return np.array(ends), np.array(hastings)


class _DifferenceMove(emcee.moves.RedBlueMove):
    """Differential evolution (ter Braak 2006) within each ensemble."""

    def __init__(self, ensembles: int) -> None:
        super().__init__(randomize_split=False)  # so each half holds half of every ensemble
        self._ensembles = ensembles

    def get_proposal(self, sample: np.ndarray, complement: Any, random: Any) -> Any:
        count, size = sample.shape
        each = count // self._ensembles
        own, first = np.arange(count) // each * each, random.randint(each, size=count)
        second = (first + random.randint(1, each, size=count)) % each
        length = 2.38 / math.sqrt(2 * size) * np.exp(random.uniform(-1, 0.3, (count, 1)))
        gaps = complement[0][own + first] - complement[0][own + second]
        return sample + length * gaps, np.zeros(count)


def advance(chain: Chain, steps: int, pool: Pool) -> Chain:
    """The chain after `steps` more steps, or at the next refit if that comes first."""
    target, (ensembles, _, walkers, size) = chain.tuning.target, chain.points.shape
    last = min(chain.steps + steps, *(step for step in _REFITS if step > chain.steps))
    reasons = Counter(chain.rejections)

    def evaluate(points: np.ndarray) -> list[tuple[float, float]]:
        # A walk may end where it began, and the walker then keeps its likelihood.
        known = {point.tobytes(): tuple(logs) for point, logs in zip(now, heights, strict=True)}
        fresh = [point for point in points if point.tobytes() not in known]
        for point, result in zip(fresh, pool.map(target, fresh), strict=True):
            known[point.tobytes()] = result[:2]
            reasons.update([result.reason] if result.reason else [])
        return [known[point.tobytes()] for point in points]

    main: emcee.moves.Move = (fitted := _MixtureMove(chain.tuning.proposals))
    if (surrogate := chain.tuning.surrogate) is not None:
        main = _ScreenedMove(Walk(target.first_order(), surrogate, chain.tuning.proposals), pool)
    moves = [(main, 1 - _DIFFERENCE_SHARE), (_DifferenceMove(ensembles), _DIFFERENCE_SHARE)]
    sampler = emcee.EnsembleSampler(
        ensembles * walkers, size, evaluate, moves=moves, vectorize=True
    )
    sampler.log_prob_fn = evaluate  # emcee's wrapper prints a traceback, even for Ctrl-C
    now, heights = chain.points[:, -1].reshape(-1, size), chain.logs[:, -1].reshape(-1, 2)
    points, logs, tallies = [chain.points], [chain.logs], [chain.tallies]
    for step in range(chain.steps, last):
        # A walker keeps its likelihood estimate until it moves, as pseudo-marginal sampling needs.
        random = np.random.RandomState(np.random.MT19937([target.seed, 2, step]))
        state = emcee.State(now.copy(), *heights.T.copy(), random_state=random.get_state())
        fitted.tallies[:] = 0
        state = sampler.run_mcmc(state, 1, store=False, skip_initial_state_check=True)
        now, heights = state.coords, np.column_stack([state.log_prob, state.blobs])
        points.append(now.reshape(ensembles, 1, walkers, size))
        logs.append(heights.reshape(ensembles, 1, walkers, 2))
        tallies.append(fitted.tallies[:, None].copy())
    places, levels, moved = (np.concatenate(parts, axis=1) for parts in (points, logs, tallies))
    chain = Chain(chain.tuning, places, levels, moved, dict(sorted(reasons.items())))
    # Under a surrogate the mixtures stand in for that, and were fitted on many of its draws.
    return _refitted(chain) if last in _REFITS and surrogate is None else chain


def _refitted(chain: Chain) -> Chain:
    """Each ensemble's proposal fitted to the last two thirds of its own history."""
    proposals, recent = [], slice(chain.steps // 3 + 1, None)
    for proposal, points, tallies in zip(
        chain.tuning.proposals, chain.points[:, recent], chain.tallies[:, recent], strict=True
    ):
        tally, flat = tallies.sum(axis=0), points.reshape(-1, points.shape[2])
        proposals.append(proposal.adapted(flat, renewal(tally) / 2, tally))
    return replace(chain, tuning=replace(chain.tuning, proposals=tuple(proposals)))
