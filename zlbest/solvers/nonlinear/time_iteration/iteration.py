"""Time iteration on splines: a global solver that shares no approximation with projection.

docs/appendix/time-iteration.md describes the method and the hints that a model file can give.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from zlbest._arrays import Arrays, PicklesFields, flatten
from zlbest.errors import InputError, SolutionError
from zlbest.solvers.approximation import Refinable
from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.economy import Economy
from zlbest.solvers.nonlinear.time_iteration.box import (
    Box,
    bent_axes,
    count_points,
    quadrature,
    widths,
)
from zlbest.solvers.nonlinear.time_iteration.fixed_point import iterate, stable_fixed_point
from zlbest.solvers.nonlinear.time_iteration.operator import SplineOperator
from zlbest.solvers.nonlinear.time_iteration.system import SplineSystem, spline_system
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import Draws, Start, Step, stationary

_MOST_ITERATIONS = 20_000
_ROUNDS, _ROUGH = 4, 1e-3
_SLACK = 0.15  # the share of an axis by which the ergodic set may ask for more
_SIMULATION = (400, 256)  # quarters, paths
_SMALLEST = 1e-4  # of what no shock moves, relative to the steady state or to one
_CHEAP = 2e5  # nodes times quadrature nodes; an iteration then takes milliseconds


@dataclass(frozen=True, eq=False)
class Splines(PicklesFields, Refinable):
    """Converged decision rules."""

    system: SplineSystem
    constants: np.ndarray
    box: Box
    watched: np.ndarray  # the coordinates that the rules depend on
    values: np.ndarray  # value, node
    start: Start
    iterations: int
    settings: Settings

    @cached_property
    def step(self) -> Step:
        return self.system.step(self.constants, self.box.spline(self.values))

    @property
    def kinked(self) -> bool:
        return bool(self.system.model.bounds)

    def to_arrays(self) -> Arrays:
        return flatten(self, "system")

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        position = np.moveaxis(outputs[self.step.extra_rows], 0, -1)
        inside = (position >= self.box.low) & (position <= self.box.high)
        return np.asarray(~inside[..., self.watched].all(axis=-1))

    def refined(self, economy: Economy) -> "Splines":
        settings = self.settings
        finer = replace(settings, order=-(-3 * settings.order // 2), nodes=2 * settings.nodes)
        try:
            return self._again(_Task(economy, finer), finer.order)
        except InputError:
            raise SolutionError("a finer grid would be too large") from None

    def comparisons(self, economy: Economy) -> "list[Splines]":
        """A finer grid if that is cheap, and else a coarser one; either way, finer quadrature.

        Errors go with the square of a cell's width, so widening the cells by half adds about as
        much error as there was.
        """
        task = _Task(economy, replace(self.settings, nodes=2 * self.settings.nodes))
        if self.values.shape[1] * len(task.rule[1]) <= _CHEAP:
            return [self._again(task, 2 * self.settings.order)]
        return [self._again(task, self.settings.order / 1.5)]

    def _again(self, task: "_Task", order: float) -> "Splines":
        box = replace(self.box, points=count_points(self.system, self.box.points > 1, order))
        table = np.zeros((*self.system.stored.shape, self.values.shape[1]))
        table[self.system.stored] = self.values
        return task.converge(box, self.box.transfer(table, box))[0]


class _Task:
    """A model at given parameters, with what its first-order solution says about the grid."""

    def __init__(
        self, economy: Economy, settings: Settings, size: float = 1.0, accelerate: bool = True
    ) -> None:
        self.economy, self.system = economy, spline_system(economy.model)
        self.settings, self.size, self.accelerate = settings, size, accelerate
        system, linear, constants = self.system, economy.linear, economy.point.constants
        self.watched, shocks = system.in_use(constants)
        nodes, weights = quadrature(economy.model, shocks, settings.nodes / Settings.nodes)
        self.rule = size * nodes, weights

        states = len(linear.rows)
        past = np.append(economy.point.values[linear.rows], np.zeros(len(shocks)))
        nudges = np.diag(1e-6 * np.maximum(np.abs(past), 1e-2))
        probes = past[:, None] + np.column_stack([0 * past, nudges, -nudges])
        rows = system.position([*constants, *probes, 1.0])
        places = np.array([row + np.zeros(probes.shape[1]) for row in rows])
        places = places.reshape(system.dimension, probes.shape[1])
        up, down = np.hsplit(places[:, 1:], 2)
        self.centre, slopes = places[:, 0], (up - down) / (2 * nudges.diagonal())
        covariance = np.eye(len(past))
        covariance[:states, :states] = linear.state_covariance
        self.sd = size * np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=1), 0.0))
        self.least = 1e-2 * _SMALLEST * np.maximum(np.abs(self.centre), 1.0)
        on_past = np.hstack([linear.on_states, linear.on_shocks])[system.rule_rows]
        lengths = np.linalg.norm(slopes, axis=1) + 1e-300
        self.on_position = on_past @ np.linalg.pinv(slopes / lengths[:, None], 1e-8) / lengths

    def box(self) -> Box:
        varying = self.watched & ~(self.system.exogenous & (self.sd < 1e-6 * self.least))
        points = count_points(self.system, varying, self.settings.order)
        reach = np.maximum(widths(self.system) * self.sd, self.least)
        regimes, bent = len(self.economy.regimes), bent_axes(self.system, varying)
        return Box(self.centre - reach, self.centre + reach, points, regimes, bent)

    def operator(self, box: Box, scale: np.ndarray, is_survey: bool = False) -> SplineOperator:
        constants, transition = self.economy.point.constants, self.economy.transition
        return SplineOperator(self.system, constants, transition, self.rule, box, scale, is_survey)

    def guess(self, box: Box) -> np.ndarray:
        """The first-order rules on every branch, as Richter and Throckmorton start."""
        system, operator = self.system, self.operator(box, np.ones(self.system.choices))
        offsets = (operator.nodes[:-1] - self.centre[:, None]) * self.watched[:, None]
        table = np.zeros((system.branches, system.choices, offsets.shape[1]))
        steady = self.economy.point.values[system.rule_rows, None]
        table[:, : system.rules] = steady + self.on_position @ offsets
        for _ in system.bounds:  # a margin may depend on other bounds' gaps
            values = operator.evaluate(operator.spline(table), slice(None), table[0])
            table[:, system.rules :] = np.nan_to_num(values[system.rules :])
        return table * system.stored[:, :, None]

    def scale(self, table: np.ndarray) -> np.ndarray:
        usual = table[0, :, -table.shape[2] // len(self.economy.regimes) :]
        least = _SMALLEST * np.maximum(np.abs(usual.mean(axis=1)), 1.0)
        if self.economy.linear.on_shocks.any() and not self.system.chain:
            rules = 0.1 * self.size * typical_sizes(self.economy)[self.system.rule_rows]
            gaps = _SMALLEST * np.abs(usual[len(rules) :]).max(axis=1, initial=0.0)
            least = np.concatenate([rules, np.where(gaps > 0, gaps, least[len(rules) :])])
        return np.maximum(usual.std(axis=1), least)

    def start(self) -> Start:
        """Draws start well inside the grid, and the burn-in spreads them out."""
        economy, linear = self.economy, self.economy.linear
        means = np.tile(economy.point.values[linear.rows], (len(economy.regimes), 1))
        factor = 0.5 * self.size * linear.start().factor
        return Start(stationary(economy.transition), means, factor, linear.memory)

    def simulate(self, step: Step) -> np.ndarray:
        """Outputs by (row, draw)."""
        start, (quarters, paths) = self.start(), _SIMULATION
        size = (start.burn_in + quarters, paths)
        draws = Draws.make(step.states, step.shocks, self.economy.transition, size, 2)
        draws = draws._replace(shocks=self.size * draws.shocks)
        outputs = draws.run(step, start)[:, start.burn_in :].reshape(step.outputs, -1)
        self.economy.require_finite(outputs)
        return outputs

    def fitted(self, box: Box, step: Step) -> Box:
        """The box with its endogenous axes moved to where a simulation goes.

        An end lies `width` standard deviations out if the tail is normal, and follows it if not.
        """
        position = self.simulate(step)[step.extra_rows]
        low, middle, high = np.quantile(position, ndtr([-3.0, 0.0, 3.0]), axis=1)
        stretch, fixed = widths(self.system) / 3, self.system.exogenous
        low = middle - np.maximum(stretch * (middle - low), self.least)
        high = middle + np.maximum(stretch * (high - middle), self.least)
        return replace(box, low=np.where(fixed, box.low, low), high=np.where(fixed, box.high, high))

    def strays(self, box: Box, wanted: Box) -> bool:
        beyond = np.maximum(box.low - wanted.low, wanted.high - box.high)
        return bool((beyond > _SLACK * (box.high - box.low))[box.points > 1].any())

    def survey(self, box: Box) -> tuple[Box, np.ndarray]:
        """Place the grid by rough solutions on a coarser one, and give a table to start from."""
        coarse = box.coarser()
        table = self.guess(coarse)
        for _ in range(_ROUNDS):
            operator = self.operator(coarse, self.scale(table), True)
            table = iterate(operator, table, True, _MOST_ITERATIONS, _ROUGH).table
            new = self.fitted(coarse, operator.step(table))
            if not self.strays(coarse, new):
                break
            table, coarse = coarse.transfer(table, new), new
        box = replace(new, points=box.points)
        return box, coarse.transfer(table, box)

    def converge(self, box: Box, table: np.ndarray) -> tuple[Splines, np.ndarray]:
        system, operator = self.system, self.operator(box, self.scale(table))
        table, count = stable_fixed_point(operator, table, _MOST_ITERATIONS, self.accelerate)
        rules = box, self.watched, table[system.stored]
        return Splines(
            system, operator.constants, *rules, self.start(), count, self.settings
        ), table


def approximate(
    economy: Economy, settings: Settings, size: float = 1.0, accelerate: bool = True
) -> Splines:
    """Iterate from the first-order solution, with the shocks times `size`."""
    task = _Task(economy, settings, size, accelerate)
    box = task.box()
    if not (~task.system.exogenous & (box.points > 1)).any():
        return task.converge(box, task.guess(box))[0]
    try:
        surveyed, table = task.survey(box)
        (found, table), box = task.converge(surveyed, table), surveyed
    except SolutionError:  # a coarse grid may fail, or place the fine one badly
        found, table = task.converge(box, task.guess(box))
    for _ in range(_ROUNDS):
        if not task.strays(box, new := task.fitted(box, found.step)):
            break
        (found, table), box = task.converge(new, box.transfer(table, new)), new
    return found
