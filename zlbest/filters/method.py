"""What a filter supplies, and the plain arrays in which it answers."""

from typing import NamedTuple, Protocol

import numpy as np

from zlbest.errors import InputError
from zlbest.filters.observations import Observations
from zlbest.solvers.method import Method
from zlbest.solvers.solution import Solution

BAND = (0.05, 0.95)


class Likelihood(NamedTuple):
    """A log-likelihood, and what its user should be told. A sampler reads `total` alone."""

    increments: np.ndarray  # by quarter
    standard_error: float = 0.0  # of the total, over seeds
    outputs: np.ndarray | None = None  # filtered means of the step's outputs, by (row, quarter)
    problems: tuple[str, ...] = ()  # each becomes a warning
    trusted: bool = True  # not if the particles collapsed, or their noise is too large to measure

    @property
    def total(self) -> float:
        return float(self.increments.sum())


class Track(NamedTuple):
    """What the data up to each quarter say about that quarter.

    The law of the states is given by particles (`inputs`) or else as normal (`covariances`).
    """

    likelihood: Likelihood
    outputs: np.ndarray  # means, by (row, quarter)
    shocks: np.ndarray  # means, by (shock, quarter)
    band: np.ndarray  # the quantiles of BAND, by (quantile, variable then shock, quarter)
    bound_probability: np.ndarray  # by quarter
    regime_probability: np.ndarray  # by (quarter, regime)
    ess: np.ndarray  # by quarter; infinite without particles
    inputs: np.ndarray | None = None  # the step's, to the regime, by (row, quarter, draw)
    covariances: np.ndarray = np.empty(0)  # by (quarter, state, state)
    spell: np.ndarray | None = None  # the quarters at the bound that people expect, by quarter
    smoothed: np.ndarray | None = None  # given all the data, by (variable then shock, quarter)
    guidance: np.ndarray | None = None  # the part of `spell` beyond the rule's own


class Histories(NamedTuple):
    """Equally likely histories given all the data; the step turns them into variables."""

    initial: np.ndarray  # state, draw
    shocks: np.ndarray  # quarter, shock, draw
    regimes: np.ndarray  # quarter, draw
    ess: float  # how many independent ones they are worth
    problems: tuple[str, ...] = ()


class Filter(Protocol):
    """A way from a solution and data to a likelihood.

    A subclass that defines `likelihood` alone can be estimated with. In every verb, `particles` is
    0 for a deterministic filter, and `allowed` is 1 or 0 by (quarter, regime).
    """

    particles: int = 0  # the default number; 0 makes the filter deterministic
    tuning_particles: int = 1000  # where an estimation's search for the right number starts
    method: str | None = None  # the solution method that asking for this filter implies
    # What it can do. A case that needs more is refused, by `require_support`.
    exact_data: bool = False  # observables with no measurement error
    censors: bool = False  # `Seen.branch`
    scales_shocks: bool = False  # `Seen.scales`
    moves_bound: bool = False  # `Seen.stages`
    takes_lift_off: bool = False  # a survey of the quarters until lift-off
    starts: tuple[str, ...] = ("stationary",)

    def offers(self, method: Method) -> bool:
        """Whether to serve solutions by this method when the user names no filter."""
        return False

    def lack(self, solution: Solution) -> str:
        """What keeps it from serving this solution, as the end of a sentence; empty if nothing."""
        return ""

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        """The likelihood alone, as fast as it can be had. It raises SolutionError, never warns."""

    def doubts(
        self, solution: Solution, observations: Observations, found: Likelihood
    ) -> tuple[str, ...]:
        """Further problems of a likelihood, which a sampler has no time to look for."""
        return ()

    def track(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray,
    ) -> Track:
        """The likelihood with the filtered states and shocks."""
        raise InputError("this filter gives a likelihood alone, and no states")

    def histories(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        seed: int,
        allowed: np.ndarray,
        draws: int,
    ) -> Histories:
        """`draws` histories given the whole sample."""
        raise InputError("this filter gives a likelihood alone, and no histories")
