"""A model at given parameters, as the projection method needs it, with its first-order rules."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zlbest.model import Model
from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.nonlinear.system import EquilibriumSystem, equilibrium_system
from zlbest.solvers.steady.state import SteadyState, bound_steady_state, own_steady_state

_NUDGE = 1e-3  # of a typical size, in central differences
# The same, for the slopes of tomorrow's rules. Expectations bend over about one such size, so this
# errs by some 0.05^2 / 2 of their curvature; a narrower one makes a node's kink a jump.
_SHIFT = 0.05


class Wedges(NamedTuple):
    """The model's bounds at first order, if each binds today alone and never again."""

    margins: np.ndarray  # without the bound, by (bound, steady value and slopes on states, shocks)
    effects: np.ndarray  # on the unknowns, of a margin of minus one, by (bound, unknown)
    rates: np.ndarray  # how far the margin itself then falls


@functools.lru_cache(maxsize=32)
def _residuals(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    return model.at_rest(lambda _, residuals: residuals)


def wedges(model: Model, own: SteadyState, linear: Linear) -> Wedges:
    """A binding bound adds a multiple of its margin to the slack equations."""
    count, expansion, bounds = len(linear.steady), own.expansion, len(model.bounds)
    _, today, lead, _ = np.hsplit(expansion.jacobian.copy(), count * np.arange(1, 4))
    before, slopes, _, direct = np.hsplit(expansion.margin_jacobian, count * np.arange(1, 4))
    through = before[:, linear.rows] + slopes @ linear.on_states, direct + slopes @ linear.on_shocks
    today[:, linear.rows] += lead @ linear.on_states
    effects, rates = np.zeros((bounds, count)), np.ones(bounds)
    for k in np.flatnonzero(expansion.margins):
        point = own.point
        point[k - bounds] = -1.0
        jump = (_residuals(model)(point) - expansion.residuals) / expansion.margins[k]
        moves = np.linalg.solve(today, jump)
        # Otherwise the bound has no single effect today, and the start leaves it out.
        if (feedback := 1 + slopes[k] @ moves) > 1e-12:
            effects[k], rates[k] = moves / feedback, 1 / feedback
    return Wedges(np.column_stack([expansion.margins, *through]), effects, rates)


@dataclass(frozen=True, eq=False)
class Problem:
    """Tables of affine functions are by (1 + coordinate, function)."""

    system: EquilibriumSystem
    constants: np.ndarray  # the system's
    transition: np.ndarray
    stable: np.ndarray  # whether each regime grows out of the determinate steady state
    scales: np.ndarray  # each rule's typical size
    least: np.ndarray  # the smallest spread that counts, for each coordinate
    origins: np.ndarray  # the coordinates at each regime's steady state, by (regime, coordinate)
    levels: np.ndarray  # the rules there, by (regime, rule)
    tangents: np.ndarray  # for each regime, the table of first-order rules through that point
    margins: np.ndarray  # the table of the first-order margins of the system's bounds
    effects: np.ndarray  # of their depths on the rules, by (bound, rule)
    slack: float  # the first of those margins, in the determinate steady state
    distance: float  # to the nearest of those bounds, in first-order sds
    impact: np.ndarray  # the coordinates' slopes on the shocks
    spread: np.ndarray  # a root of the coordinates' first-order covariance
    memory: int  # quarters in which the economy forgets its start
    swayed: np.ndarray  # the typical size of each state by which a planner sways tomorrow
    size: float = 1.0  # of the shocks, as a share of the model's

    def trials(self) -> list[np.ndarray]:
        """Constants, over which the mean of the expected residuals is that of the conditions."""
        count, found = len(self.swayed), []
        for k, sign in itertools.product(range(count), (1, -1)):
            shift = sign * _SHIFT * self.size * self.swayed[k]
            found.append(constants := self.constants.copy())
            constants[k - 2 * count], constants[k - count] = shift, count / shift
        return found or [self.constants]

    @classmethod
    def of(cls, economy: Economy) -> "Problem":
        system, linear, model = equilibrium_system(economy.model), economy.linear, economy.model
        stable = np.array([regime != "deflation" for regime in economy.regimes])
        own = economy.point if stable[-1] else own_steady_state(model, economy.changes)
        sizes, bounds = typical_sizes(economy), wedges(model, own, linear)
        rest = np.broadcast_to(economy.rest, (len(stable), len(sizes)))
        units = np.append(sizes[linear.rows], np.ones(len(model.shocks)))
        places, slopes = _coordinates(economy, np.vstack([rest, linear.steady]), units)
        factor, states = np.eye(len(units)), len(linear.rows)
        factor[:states, :states] = linear.start().factor
        lengths = np.linalg.norm(slopes, axis=1)
        lengths[lengths == 0] = 1.0
        to_position = units[:, None] * np.linalg.pinv(slopes / lengths[:, None], 1e-6) / lengths

        def table(levels: np.ndarray, on_past: np.ndarray, place: np.ndarray) -> np.ndarray:
            on_position = on_past @ to_position
            return np.vstack([levels - on_position @ place, on_position.T])

        # The margins of complementarities are the first rules.
        mapped = [model.bounds.index(pair.bound) for pair in system.complementarities]
        held, rows = np.tile(bounds.margins[mapped, 0], (len(stable), 1)), system.rule_rows
        if mapped and not stable[0]:
            held[0] = bound_steady_state(model, own).expansion.margins / bounds.rates
        levels = np.hstack([held, rest[:, rows]])
        on_past = np.column_stack([linear.on_states, linear.on_shocks])[rows]
        on_past = np.vstack([bounds.margins[mapped, 1:], on_past])
        spreads = np.linalg.norm(bounds.margins[mapped, 1:] @ factor, axis=1)
        spreads = np.where(spreads > 0, spreads, _NUDGE * np.abs(held[-1]) + 1e-300)
        scales = np.append(spreads, sizes[rows])
        slants = np.ones(len(scales))  # a rule's slope on its variable
        slants[system.in_logs] = 1 / own.values[rows][system.in_logs[len(mapped) :]]
        levels[:, system.in_logs] = np.log(levels[:, system.in_logs])
        on_past = on_past * slants[:, None]
        margins, effects = bounds.margins[system.bound_rows], bounds.effects[system.bound_rows]
        sds = np.linalg.norm(margins[:, 1:] @ factor, axis=1) + 1e-300
        swayed = [model.unknowns.index(sway.state) for sway in system.sways]
        return cls(
            system,
            np.hstack([economy.point.constants, bounds.rates[mapped], np.zeros(2 * len(swayed))]),
            economy.transition,
            stable,
            scales * slants,
            1e-3 * lengths,
            places[:-1],
            levels,
            np.array([table(x, on_past, place) for x, place in zip(levels, places, strict=False)]),
            table(margins[:, 0], margins[:, 1:], places[-1]),
            np.pad(effects[:, rows], ((0, 0), (len(mapped), 0))) * slants,
            float(margins[0, 0]) if len(margins) else np.inf,
            float((margins[:, 0] / sds).min(initial=np.inf)),
            slopes[:, states:],
            slopes / units @ factor,
            linear.memory,
            sizes[swayed],
        )


def _coordinates(
    economy: Economy, rest: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those at each steady state of `rest`, and the slopes at the last on the past in `units`."""
    system, last = equilibrium_system(economy.model), len(economy.regimes) - 1
    past = np.zeros((len(units), len(rest)))
    past[: len(economy.linear.rows)] = rest[:, economy.linear.rows].T
    nudges = _NUDGE * np.diag(units)
    probes = np.hstack([past, past[:, -1:] + nudges, past[:, -1:] - nudges])
    regimes = np.minimum(np.arange(probes.shape[1]), last)
    places = np.zeros((system.dimension, len(regimes)))
    rows = system.position([*economy.point.constants, *probes, regimes])
    for place, row in zip(places, rows, strict=True):
        place += row
    origins, up, down = np.hsplit(places, [len(rest), len(rest) + len(units)])
    return origins.T, (up - down) / (2 * _NUDGE)
