"""A solution and its data as the recursion takes them."""

import math
from typing import NamedTuple

import numpy as np

from zlbest.errors import SolutionError
from zlbest.filters.kalman.recursion import (
    NO_PATH,
    SINGULAR,
    UNSETTLED,
    KalmanRecord,
    Origin,
    Sample,
    Transition,
    forward,
)
from zlbest.filters.observations import Observations
from zlbest.filters.stages import Seen
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.pieces import WAIT, Piecewise
from zlbest.solvers.solution import Solution

WIDE_VARIANCE = 10.0  # Dynare's, for lik_init=2
# Updates leave rounding of about 1e-16 of the variances that they began with. With these shares
# of a state's and of a shock's, a variance that passes has at least two good digits.
STATE_ROUNDING, SHOCK_ROUNDING = 1e-14, 1e-12

_FAILURES = {
    SINGULAR: (
        "the model determines one observable from the others; add a shock or a measurement error",
        "singular",
    ),
    NO_PATH: (
        "the data call for a state from which no path leads back to the steady state; mask that "
        "quarter, scale its shocks or add measurement errors",
        "no path",
    ),
    UNSETTLED: ("no spell at the bound agrees with the data; try a particle filter", "no spell"),
}


class StateSpace(NamedTuple):
    """The first three fields are the arguments of `forward`."""

    rules: Transition
    sample: Sample
    origin: Origin

    def run(self, keep: bool = True) -> KalmanRecord:
        """Filter once; with `keep`, record every quarter's moments."""
        quarters, count = self.sample.values.shape
        kept, size, shape = quarters if keep else 1, len(self.rules.rest), self.rules.table.shape
        record = KalmanRecord(
            increments=np.zeros(quarters),
            status=np.zeros(quarters, np.int64),
            outputs=np.empty((quarters, shape[0] - 1)),
            spells=np.zeros((quarters, WAIT + 1)),
            pieces=np.empty((kept, *shape)),
            means=np.empty((kept, size)),
            covariances=np.empty((kept, size, size)),
            diffuse=np.empty((kept, len(self.origin.diffuse), size)),
            kinds=np.zeros((kept, count), np.int64),
            weights=np.empty((kept, count)),
            gains=np.empty((kept, count, size)),
            second_gains=np.empty((kept, count, size)),
            sites=np.empty((kept, 2)),
        )
        forward(*self, record)
        return record

    def with_sample(self, **changes: np.ndarray) -> "StateSpace":
        return self._replace(sample=self.sample._replace(**changes))

    def with_origin(self, **changes: np.ndarray) -> "StateSpace":
        return self._replace(origin=self.origin._replace(**changes))  # type: ignore[arg-type]


def build_system(
    solution: Solution, observations: Observations, forgets: bool, seen: Seen | None = None
) -> StateSpace:
    """With `forgets`, the sample starts in the steady state, as the inversion filter's does."""
    seen = seen or observations.under(solution)
    rules = _rules(solution, observations, seen)
    quarters, size = len(seen.values), len(rules.rest)
    sample = Sample(
        values=np.column_stack([seen.values, np.full(quarters, np.nan)]),
        variances=np.tile(np.append(seen.sd**2, np.nan), (quarters, 1)),  # NaN asks for censoring
        branch=seen.branch,
        shock_means=np.zeros(seen.scales.shape),
        scales=np.ascontiguousarray(seen.scales),
        points=np.empty((0, size)),
    )
    start = "known" if forgets else observations.start(solution)
    return StateSpace(rules, sample, _origin(solution, rules, start))


def filtered(
    system: StateSpace, solution: Solution, observations: Observations, keep: bool
) -> KalmanRecord:
    """One pass, with the increments that count, or SolutionError."""
    first = None
    if not system.origin.forgets and observations.start(solution) == "wide":
        first, restart = _wide_first_quarter(system, solution.linear)
        system = system.with_origin(restart=restart)
    record = system.run(keep)
    if (status := record.status.max()) >= SINGULAR:
        raise failure(solution, observations.quarters[int(record.status.argmax())], status)
    if first is not None:
        record.increments[0] = first
    record.increments[: observations.presample] = 0.0
    return record


def failure(solution: Solution, quarter: object, status: int) -> SolutionError:
    """The error for a quarter that ended with this status."""
    cause, reason = _FAILURES[status]
    return SolutionError(f"{solution.model.name}: in {quarter} {cause}", reason)


def _rules(solution: Solution, observations: Observations, seen: Seen) -> Transition:
    linear, shocks = solution.linear, len(solution.model.shocks)
    stages = [rules for rules in seen.stages if isinstance(rules, Piecewise)]
    if stages:
        pieces, state_rows = stages[0].pieces, stages[0].step.state_rows
        address, constants = pieces.address, np.array([one.pieces.constants for one in stages])
        table = np.zeros((pieces.rows, pieces.columns))
    else:
        own, state_rows = linear.table(), linear.rows
        address, constants = 0, np.zeros((1, 1))
        table = np.zeros((len(own) + 1, max(own.shape[1], WAIT + 1)))
        table[:-1, : own.shape[1]] = own
    rest, rounding = np.zeros((2, len(state_rows) + shocks))
    rest[: len(linear.rows)] = linear.steady[linear.rows]
    rounding[: len(linear.rows)] = STATE_ROUNDING * np.abs(linear.stationary_covariance.diagonal())
    rounding[len(state_rows) :] = SHOCK_ROUNDING
    rows = np.append(observations.rows, len(linear.steady))
    return Transition(address, constants, seen.stage, table, rest, state_rows, rows, rounding)


def _origin(solution: Solution, rules: Transition, start: str) -> Origin:
    linear, options = solution.linear, solution.model.estimation
    states, lags = len(rules.state_rows), len(linear.rows)
    covariance, diffuse = np.zeros((states, states)), np.zeros((0, states))
    if start == "stationary":
        covariance[:lags, :lags] = linear.state_covariance
    elif start == "wide":
        covariance[:lags, :lags] = WIDE_VARIANCE * np.eye(lags)
    elif start == "diffuse":
        covariance[:lags, :lags] = linear.stationary_covariance
        # The scale of these directions adds a term to the likelihood. They are orthonormal in the
        # first quarter's states and observables, or, where the file asks for Dynare's diffuse
        # filter, in its states alone.
        rows = linear.rows
        if not (options and options.diffuse_in_states):
            rows = np.union1d(rows, rules.rows[:-1])
        image = linear.on_states[rows] @ linear.diffuse
        diffuse = np.zeros((image.shape[1], states))
        diffuse[:, :lags] = np.linalg.solve(np.linalg.qr(image)[1].T, linear.diffuse.T)
    return Origin(rules.rest[:states], covariance, diffuse, np.empty((0, 0)), start == "known")


def _wide_first_quarter(system: StateSpace, linear: Linear) -> tuple[float, np.ndarray]:
    """Under Dynare's lik_init=2, the first quarter's states and observables are independent.

    Give that quarter's log-likelihood, and the states' means and variances after it.
    """
    rules, sample, origin = system
    restart, total = np.array([origin.mean, origin.covariance.diagonal()]), 0.0
    for row, value, error in zip(rules.rows, sample.values[0], sample.variances[0], strict=True):
        if not math.isnan(value):
            surprise, variance = value - linear.steady[row], WIDE_VARIANCE + error
            total -= 0.5 * (math.log(2 * math.pi * variance) + surprise**2 / variance)
            restart[0, rules.state_rows == row] += WIDE_VARIANCE * surprise / variance
            restart[1, rules.state_rows == row] *= error / variance
    return total, restart
