"""The Kalman, piecewise Kalman and inversion filters, behind the protocol of filters."""

from dataclasses import dataclass

import numpy as np
import scipy

from zlbest.errors import SolutionError
from zlbest.filters.conventions import STARTS
from zlbest.filters.kalman.histories import History, Smoother
from zlbest.filters.kalman.linear import stationary_likelihood
from zlbest.filters.kalman.recursion import KalmanRecord
from zlbest.filters.kalman.system import StateSpace, build_system, filtered
from zlbest.filters.method import BAND, Filter, Histories, Likelihood, Track
from zlbest.filters.observations import Observations
from zlbest.kernels.random import stream_key
from zlbest.model.episodes import find_episodes
from zlbest.solvers.method import Method
from zlbest.solvers.pieces import LENGTH, Piecewise
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

_TRENDING = 1e-8  # as in the update
_LOST_SHARE = 0.1  # of the histories; leaving out more could move a 90% band's end past a decile


@dataclass(frozen=True)
class NormalFilter(Filter):
    """`piecewise` follows the spells at the bound; `forgets` takes past states as known."""

    piecewise: bool
    forgets: bool = False

    exact_data = censors = scales_shocks = moves_bound = True
    starts = tuple(STARTS.values())

    @property
    def method(self) -> str:  # type: ignore[override]
        return "piecewise-linear" if self.piecewise else "first-order"

    def offers(self, method: Method) -> bool:
        return method is METHODS[self.method] and not self.forgets

    def lack(self, solution: Solution) -> str:
        is_piecewise = self.piecewise and isinstance(solution.approximation, Piecewise)
        if not (is_piecewise or METHODS[solution.method].linear):
            return f"needs a {self.method} solution, not {solution.method}"
        episodes = find_episodes(solution.model, solution.point.constants) if is_piecewise else ()
        return f"cannot follow the episodes of '{episodes[0].shock}'" if episodes else ""

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        is_plain = METHODS[solution.method].linear and observations.start(solution) == "stationary"
        if (
            is_plain
            and not self.forgets
            and (found := stationary_likelihood(solution, observations))
        ):
            return found
        record = filtered(
            build_system(solution, observations, self.forgets), solution, observations, False
        )
        return Likelihood(record.increments, outputs=record.outputs.T)

    def track(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray,
    ) -> Track:
        system = build_system(solution, observations, self.forgets)
        record, step = filtered(system, solution, observations, True), solution.step
        outputs, shocks = record.outputs.T, record.means[:, step.states :].T
        slopes = record.pieces[:, :-1, 1 : 1 + step.regime_row]
        means, sd = np.vstack([outputs, shocks]), _standard_deviations(system, record, slopes)
        shown = [*range(len(solution.model.variables)), *range(step.outputs, len(means))]
        branch, motion = system.sample.branch, slopes[:, step.state_rows]
        chance = scipy.special.ndtr(
            -outputs[step.margin_row] / np.maximum(sd[step.margin_row], 1e-150)
        )
        centre = self._centre(system, record)
        problem = (
            f"{solution.model.name}: the smoother found no history whose spells at the bound agree "
            "with the data, so there are no smoothed values"
        )
        return Track(
            Likelihood(record.increments, problems=(problem,) if centre is None else ()),
            outputs,
            shocks,
            band=means[shown] + scipy.special.ndtri(BAND)[:, None, None] * sd[shown],
            bound_probability=np.where(branch == 0, chance, branch < 0),
            regime_probability=allowed,
            ess=np.full(len(allowed), np.inf),
            covariances=motion @ record.covariances @ motion.swapaxes(1, 2),
            spell=record.spells[:, LENGTH] if system.rules.address else None,
            smoothed=centre
            and np.hstack([centre.outputs, centre.points[:, step.states :]]).T[shown],
        )

    def _centre(self, system: StateSpace, record: KalmanRecord) -> History | None:
        if self.forgets:  # later data cannot revise what is taken as known
            return History(record.means, record.outputs, np.empty(0))
        return Smoother(system).centre

    def histories(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        seed: int,
        allowed: np.ndarray,
        draws: int,
    ) -> Histories:
        """In opposite pairs round the most likely one. The inversion filter has only that one."""
        system = build_system(solution, observations, self.forgets)
        record = filtered(system, solution, observations, True)
        found, lost = [record.means] * draws, 0
        if not self.forgets:
            found, lost = _draws(Smoother(system), draws, np.random.default_rng(stream_key(seed)))
        drawn = collected(solution, found, lost, draws, "try a particle filter")
        return drawn._replace(ess=1.0) if self.forgets else drawn


KALMAN = NormalFilter(piecewise=False)
INVERSION = NormalFilter(piecewise=True, forgets=True)


def collected(
    solution: Solution, found: list[np.ndarray], lost: int, draws: int, advice: str
) -> Histories:
    """From the points of the histories that were `found`, if they are enough."""
    name = solution.model.name
    if len(found) < draws:
        raise SolutionError(
            f"{name}: the smoother found too few histories whose spells at the bound agree "
            f"with the data; {advice}",
            "no spell",
        )
    problem = (
        f"{name}: the smoother left out {lost / (lost + draws):.0%} of its histories, whose "
        "spells at the bound could not be made to agree with the data; its bands may be narrow"
    )
    points, states = np.stack(found, axis=2), solution.step.states
    return Histories(
        points[0, :states],
        points[:, states:],
        np.zeros((len(points), draws), np.int64),
        float(draws),
        (problem,) if lost > _LOST_SHARE * draws + 1 else (),
    )


def _draws(
    smoother: Smoother, count: int, generator: np.random.Generator
) -> tuple[list[np.ndarray], int]:
    """The points of `count` histories, unless most fail; and how many did."""
    found: list[np.ndarray] = []
    lost, noise = 0, list[np.ndarray]()
    while len(found) < count and lost < 20 + 2 * len(found):
        is_second = (len(found) + lost) % 2
        noise = [-part for part in noise] if is_second else smoother.noise(generator)
        if (history := smoother.draw(noise)) is None:
            lost += 1
        else:
            found.append(history.points)
    return found, lost


def _standard_deviations(
    system: StateSpace, record: KalmanRecord, slopes: np.ndarray
) -> np.ndarray:
    """Of the outputs and then the shocks, by (row, quarter); NaN while a unit root hides one."""
    states, size = len(system.origin.mean), slopes.shape[2]
    own = np.broadcast_to(np.eye(size)[states:], (len(slopes), size - states, size))
    slopes = np.concatenate([slopes, own], axis=1)
    variances = ((slopes @ record.covariances) * slopes).sum(axis=2)
    trends = np.linalg.norm(slopes @ record.diffuse.swapaxes(1, 2), axis=2)
    least = _TRENDING * np.linalg.norm(system.origin.diffuse) * np.linalg.norm(slopes, axis=2)
    return np.where(trends > least, np.nan, np.sqrt(np.maximum(variances, 0.0))).T
