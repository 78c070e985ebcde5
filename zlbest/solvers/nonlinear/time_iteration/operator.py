"""One step of time iteration: today's choices at every node, given tomorrow's splines.

Each node takes Newton steps on the branch that holds there. The other branches get the solution of
the same linearised equations. That is exact at the kink, where their splines are read, and it
exists at far nodes, where their own equations may have no solution.
"""

import numpy as np

from zlbest.errors import SolutionError
from zlbest.kernels.jit import BLOCK
from zlbest.kernels.threads import in_lanes
from zlbest.solvers.nonlinear.time_iteration.box import Box
from zlbest.solvers.nonlinear.time_iteration.splines import Spline, expect, invert
from zlbest.solvers.nonlinear.time_iteration.system import SplineSystem, choose_branch
from zlbest.solvers.step import Step

# In units of each choice's spread over the grid.
_DIFFERENCE, _BAND, _STALE, _SETTLED = 1e-4, 0.01, 0.2, 0.2
_NEWTON_STEPS = 20
_TRAPPED = 0.9
_CORNERS = 0.25  # of a box round a normal cloud, about this share lies beyond the cloud's reach

Nodes = slice | np.ndarray


class SplineOperator:
    """Tables are by (branch, choice, node)."""

    def __init__(
        self,
        system: SplineSystem,
        constants: np.ndarray,
        transition: np.ndarray,
        rule: tuple[np.ndarray, np.ndarray],
        box: Box,
        scale: np.ndarray,
        is_survey: bool = False,
    ) -> None:
        """A survey only places the grid, so a few nodes with no solution keep their values."""
        self.is_survey = is_survey
        self.system, self.transition, self.rule, self.box = system, transition, rule, box
        self.scale, self.nodes = scale[:, None], box.nodes()
        self.constants = np.concatenate([constants, _BAND * scale[system.rules :]])
        count = self.nodes.shape[1]
        self._inverses = np.zeros((system.branches, system.choices, system.choices, count))
        self._travelled = np.full(count, np.inf)  # since a node's Jacobian was taken
        self._last = np.zeros((system.choices, count))
        self._picks: tuple[np.ndarray | None, np.ndarray] = None, np.empty(0)

    def spline(self, table: np.ndarray) -> Spline:
        return self.box.spline(table[self.system.stored])

    def step(self, table: np.ndarray) -> Step:
        return self.system.step(self.constants, self.spline(table))

    def branches(self, table: np.ndarray) -> np.ndarray:
        """The branch that holds at each node."""
        system, nodes = self.system, np.arange(table.shape[2])

        def mix(j: int, slack: np.ndarray, binding: np.ndarray) -> np.ndarray:
            return np.where(table[slack, system.rules + j, nodes] > 0, slack, binding)

        return choose_branch(range(system.branches), len(system.bounds), mix) + 0 * nodes

    def _in_force(self, table: np.ndarray, values: np.ndarray) -> np.ndarray:
        if self._picks[0] is not table:
            size = table[0].size
            self._picks = (
                table,
                self.branches(table) * size + np.arange(size).reshape(table[0].shape),
            )
        return values.take(self._picks[1])

    def visible(self, table: np.ndarray, change: np.ndarray) -> np.ndarray:
        return (self._in_force(table, change) / self.scale).ravel()

    def nudge(self, table: np.ndarray) -> np.ndarray:
        generator = np.random.default_rng(0)
        spread = self.nodes.std(axis=1, keepdims=True)
        places = (self.nodes - self.nodes.mean(axis=1, keepdims=True)) / (spread + 1e-9)
        shifts = 1 + generator.random((len(self.scale), 1))
        tilts = 0.3 * generator.standard_normal((len(self.scale), len(places))) @ places
        return self.system.stored[:, :, None] * self.scale * (shifts + tilts)

    def refresh(self) -> None:
        self._travelled[:] = np.inf

    def evaluate(self, spline: Spline, nodes: Nodes, choices: np.ndarray) -> np.ndarray:
        """The expected residuals, then the margins, by (row, node)."""
        out = np.zeros(choices.shape)
        work = choices.shape[1] * len(self.rule[1])
        in_lanes(
            expect,
            min(choices.shape[1] // BLOCK, work // 50_000),
            self.system.functions,
            self.constants,
            spline,
            self.transition,
            *self.rule,
            np.ascontiguousarray(np.vstack([self.nodes[:, nodes], choices])),
            out,
        )
        return out

    def _linearise(
        self, spline: Spline, nodes: np.ndarray, choices: np.ndarray, values: np.ndarray
    ) -> None:
        """Invert each branch's Jacobian: a slack gap equals its margin, and a binding one zero."""
        system, size = self.system, self.system.choices
        slopes = np.empty((len(nodes), size, size))
        for k, unit in enumerate(np.eye(size)[:, :, None]):
            moved = self.evaluate(spline, nodes, choices + _DIFFERENCE * self.scale * unit)
            slopes[:, :, k] = (moved - values).T / _DIFFERENCE
        gaps = np.diag(self.scale[:, 0] * (np.arange(size) >= system.rules))
        for branch, stored in enumerate(system.stored):
            matrices = np.ascontiguousarray(slopes * stored[:, None] - gaps)
            invert(matrices)
            self._inverses[branch][:, :, nodes] = self.scale[:, :, None] * np.moveaxis(
                matrices, 0, 2
            )
        self._travelled[nodes] = 0.0

    def _newton(self, spline: Spline, nodes: Nodes, choices: np.ndarray) -> np.ndarray:
        """Every branch's choices after one step; NaN where the branch that holds has none."""
        system, values = self.system, self.evaluate(spline, nodes, choices)
        self._travelled[nodes] += self._distance(choices, self._last[:, nodes])
        self._last[:, nodes] = choices
        if (stale := ~(self._travelled[nodes] < _STALE)).any():
            numbers = np.arange(len(self._travelled))[nodes][stale]
            self._linearise(spline, numbers, choices[:, stale], values[:, stale])
        residuals = values * system.stored[:, :, None]
        residuals[:, system.rules :] -= choices[system.rules :]
        table = choices - np.einsum("bijn,bjn->bin", self._inverses[..., nodes], residuals)
        table[~system.stored] = 0.0
        if not np.isfinite(table).all():
            # A branch whose equations are singular does no harm where it does not hold.
            table = np.where(np.isfinite(table), table, self._in_force(table, table))
        return table

    def _distance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (np.abs(first - second) / self.scale).max(axis=0, initial=0.0)

    @np.errstate(all="ignore")
    def __call__(self, table: np.ndarray) -> np.ndarray:
        spline, start = self.spline(table), self._in_force(table, table)
        result = self._newton(spline, slice(None), start)
        goal = self._in_force(result, result)
        nodes = np.flatnonzero(~(self._distance(goal, start) < _SETTLED))
        start, goal = start[:, nodes], goal[:, nodes]
        for _ in range(_NEWTON_STEPS):
            if not len(nodes) or not np.isfinite(goal).all():
                break
            trial = self._newton(spline, nodes, goal)
            further = self._in_force(trial, trial)
            defined = np.isfinite(further).all(axis=0)
            result[:, :, nodes[defined]] = trial[:, :, defined]
            going = ~(self._distance(further, goal) < _SETTLED)
            start, goal = (
                np.where(defined, goal, start),
                np.where(defined, further, (start + goal) / 2),
            )
            nodes, start, goal = nodes[going], start[:, going], goal[:, going]
        self._picks = None, self._picks[1]
        if self.is_survey and (failed := ~np.isfinite(result).all(axis=(0, 1))).mean() < _CORNERS:
            result[..., failed] = table[..., failed]
        self._require_sound(result)
        return result

    def _require_sound(self, table: np.ndarray) -> None:
        if (failed := ~np.isfinite(table).all(axis=(0, 1))).any():
            raise SolutionError(
                "time iteration drifted to decision rules under which the equations have no "
                f"solution at {failed.sum():,} of {len(failed):,} nodes",
                "no equilibrium",
            )
        usual = table[:, :, -int(self.box.points.prod()) :]
        if self.system.bounds and (self.branches(usual) & 1).mean() > _TRAPPED:
            raise SolutionError(
                "time iteration diverges: it drifted until the bound held at nearly every node",
                "no equilibrium",
            )
