"""Find the rules of a plan's quarters from the last to the first, until the design is at rest.

A promise with no last date has one set of rules, under which next quarter is like this one. They
count only if they are the limit of ever longer promises.
"""

import contextlib
from dataclasses import replace

import numpy as np

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.kernels.jit import BLOCK
from zlbest.model.planner.planned import sways_of
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.diagnostics.error import MATERIAL
from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.guidance.plan import Futures, Plan, Threshold
from zlbest.solvers.guidance.step import Planned, planned_step
from zlbest.solvers.nonlinear.krylov import Function, jacobian, newton_krylov, ritz_values
from zlbest.solvers.nonlinear.nodes import Nodes, kink_nodes
from zlbest.solvers.nonlinear.projection.fineness import Fineness
from zlbest.solvers.nonlinear.projection.guidance.design import Sample, Visits, place_basis, visit
from zlbest.solvers.nonlinear.projection.guidance.quarter import Answers, Fit, Points
from zlbest.solvers.nonlinear.projection.guidance.system import Tomorrow, quarter_system
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import Step

_MOST_ROUNDS, _FEW_NODES = 12, 6
# How far the design may still move, in its own sds, for the full basis to take over from a linear
# one, and for the rules to be accepted. A normal sample moved by 0.3 keeps 88% of its mass.
_NEAR, _AT_REST = 1.0, 0.3
# For a promise with no last date, in typical sizes: the residual, which its root may magnify a
# hundredfold; the nudge; and the move from the point at which today's equations were linearised.
_TOLERANCE, _NUDGE, _SETTLED = 1e-5, 1e-5, 0.05
_SLOW = 0.95  # with this root, over a third of the effect is due to quarters after the twentieth
_NEGLIGIBLE, _TOLERATED = 0.02, 0.1  # of a quarter's states, outside the ordinary rules' region
# Of a quarter's states, at which there is no solution. The design is wider than the economy: a
# tenth of it lies where about 5% of the paths do, which is what an experiment may lose.
_FEW_CUT, _MOST_CUT = 0.002, 0.1
_EXTENSIONS = 2


class _Induction:
    """`steps` are the rules so far, from the plan's first quarter."""

    def __init__(self, solution: Solution, plan: Plan, futures: Futures) -> None:
        self.solution, self.plan, self.futures = solution, plan, futures
        self.problem, self.sizes = Problem.of(solution), typical_sizes(solution)
        size, settings = self.problem.system.dimension, solution.settings
        self.fine = Fineness.of(settings, size, True)
        self.rough = Fineness.of(replace(settings, order=1), size, True)
        terms = self.fine.products + size + self.fine.knots * self.fine.fan * 2
        self.paths = BLOCK * max(round(self.fine.points_per_term * terms / BLOCK), 32)
        self.steps: list[Step] = [solution.step] * plan.quarters
        self.cut = np.zeros(plan.quarters)  # the share of each quarter's states with no solution
        self.misfit = np.zeros(plan.quarters)
        self.is_begun, self.extensions, self.outside, self.growth = False, 0, 0.0, 0.0

    def _visit(self) -> Visits:
        arguments = self.plan, self.steps, self.futures, self.paths, self.fine.width
        return visit(self.solution, *arguments)

    def _cover(self, visits: Visits) -> None:
        """Extend the ordinary rules to where the plan leads. If that fails, `guide` warns."""
        rules = self.solution.approximation
        self.outside = max(rules.outside(part).mean() for part in visits.ordinary if part.size)
        is_needed = self.outside > _NEGLIGIBLE and self.extensions < _EXTENSIONS
        if is_needed and isinstance(rules, Extendable):
            self.extensions += 1
            with contextlib.suppress(SolutionError, np.linalg.LinAlgError):
                wider = rules.extend(np.hstack(visits.ordinary), keep=True)
                self.solution = replace(self.solution, approximation=wider)
                self.outside = max(wider.outside(x).mean() for x in visits.ordinary if x.size)

    def _tomorrow(self, t: int) -> Tomorrow:
        plan, solution, later = self.plan, self.solution, min(t + 1, self.plan.quarters - 1)
        chance = plan.credibility if plan.is_open or t + 1 < plan.quarters else 0.0
        until = plan.until or Threshold(0, 0.0, 0.0)
        # A variable that no shock moves at once is known to within the design's tremble.
        spread = np.hypot.reduce(
            [*solution.linear.on_shocks[until.row], self.sizes[until.row] / 10]
        )
        rules = solution.step, self.steps[later], plan.shocks[later]
        return Tomorrow(*rules, chance, until, float(spread), solution.transition)

    def _nodes(self, count: int) -> Nodes:
        """They lie across the promise's end, if that is open, and else across the bound."""
        linear, until = self.solution.linear, self.plan.until
        across = linear.on_shocks[until.row] if until else linear.margin[1 + len(linear.rows) :]
        return kink_nodes(across[None], count, self.paths // BLOCK, self.fine.seed)

    def _points(self, t: int, inputs: np.ndarray) -> Points:
        solution, rate = self.solution, self.plan.rate
        system, level = quarter_system(solution.model, None, ""), 0.0
        if rate and t < len(self.plan.levels):
            system = quarter_system(solution.model, rate.equation, rate.instrument)
            level = rate.to_instrument(solution.point.constants, self.plan.levels)[t]
        constants = system.constants(self.problem.constants, level)
        return Points(system, constants, inputs, len(solution.regimes))

    def _start(self, t: int, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The choices under last round's rules, or at first next quarter's; and their sizes."""
        system, rows, mapped = points.system, points.system.rule_rows, len(points.system.pairs)
        nearest = self.steps[t if self.is_begun else min(t + 1, self.plan.quarters - 1)]
        choices = nearest.apply(points.inputs)[[nearest.margin_row] * mapped + rows]
        choices[system.in_logs] = np.log(choices[system.in_logs])
        is_real = np.isfinite(choices).all(axis=0)
        choices[:, ~is_real] = choices[:, is_real].mean(axis=1, keepdims=True)
        scales = np.append(np.full(mapped, 1e-300), self.sizes[rows])
        scales[system.in_logs] /= self.solution.linear.steady[rows][system.in_logs[mapped:]]
        return choices, np.fmax(scales, choices.std(axis=1))

    def _count_cut(self, t: int, points: Points, own: np.ndarray, answers: Answers) -> None:
        """Among the points that are in their `own` regime, and at which the plan holds."""
        counts = points.inputs[-1] == np.tile(own, len(points.parts))
        is_cut = counts & ~answers.is_solved
        if self.plan.until:
            is_cut &= ~(self.plan.until.excess(self.solution.step.apply(points.inputs)) > 0)
        self.cut[t] = is_cut.sum() / counts.sum()
        if self.cut[t] > 0.5 or not all(answers.weights[part].any() for part in points.parts):
            raise self._folded(t)

    def _folded(self, t: int) -> SolutionError:
        when = "while the promise holds" if self.plan.is_open else f"in quarter {t + 1}"
        return SolutionError(
            f"{when}, the nonlinear equations have no solution at {self.cut[t]:.0%} of the states "
            "that people think possible",
            "explosive",
        )

    def _fit(
        self, t: int, points: Points, answers: Answers, scales: np.ndarray, fine: Fineness
    ) -> Fit:
        outputs = np.where(answers.weights > 0, points.outputs(answers.choices), 0.0)
        whole = Sample(
            points.position,
            answers.weights,
            answers.choices / scales[:, None],
            outputs[self.solution.linear.rows],
            outputs[points.system.margin_rows],
        )
        samples = (Sample(*(rows[..., part] for rows in whole)) for part in points.parts)
        arguments = self.solution, self.plan, self.plan.quarters - t, self.problem.least, fine
        return Fit(points, answers, [place_basis(own, *arguments) for own in samples], scales)

    def _solve(self, t: int, inputs: np.ndarray, is_rough: bool) -> float:
        """Put quarter t's rules in place. If they are their own future, say how far they moved."""
        points, later = self._points(t, inputs), self._tomorrow(t)
        start, scales = self._start(t, points)
        counts = (2, _FEW_NODES) if is_rough else (_FEW_NODES, self.fine.nodes)
        if self.plan.until:  # what a node's cell blurs at the threshold, the peg magnifies
            counts = _FEW_NODES, self.fine.nodes * (1 if is_rough else 2)
        few, nodes = map(self._nodes, counts)
        answers = points.solve(start, scales, later, few)
        for _ in range(3 if self.plan.until else 1):  # few nodes give rough slopes at a threshold
            answers = points.improved(answers, scales, later, nodes)
        self._count_cut(t, points, inputs[-1], answers)
        fit = self._fit(t, points, answers, scales, self.rough if is_rough else self.fine)
        coefficients = first = fit.coefficients(answers.choices)
        self.misfit[t] = fit.misfit(first, answers)
        if self.plan.is_open:

            def gap(tried: np.ndarray) -> np.ndarray:
                steps = points.newton_steps(answers, later._replace(kept=fit.step(tried)), nodes)
                return tried - fit.coefficients(answers.choices + np.nan_to_num(steps))

            coefficients = self._limit(gap, first, is_rough)
        self.steps[t] = fit.step(coefficients)
        return float(np.linalg.norm(coefficients - first))

    def _limit(self, gap: Function, start: np.ndarray, is_rough: bool) -> np.ndarray:
        """The root of `gap`, whose Jacobian is I - T, where T adds a quarter to the promise."""
        *_, (values, _) = ritz_values(jacobian(gap, start, _NUDGE), np.ones(len(start)), 12)
        self.growth = float(np.abs(1 - values).max())
        if self.growth >= 1 and is_rough:
            return start
        if not self.growth < 1:
            raise SolutionError(
                "each further quarter that the promise may last adds more than the one before, by "
                f"a factor of {self.growth:.2f}, so its effect has no limit without a last date",
                "explosive",
            )
        root = newton_krylov(gap, start, lambda: _TOLERANCE, lambda x: jacobian(gap, x, _NUDGE))
        if not (root.is_found or is_rough):
            raise SolutionError(f"Newton's method stalled at a residual of {root.residual:.1e}")
        return root.point

    def _shift(self, old: Visits, new: Visits) -> float:
        """The largest move of a state's mean or sd, in the old design's sds."""
        count, moves = self.solution.step.states, [0.0]
        least = 0.1 * self.sizes[self.solution.linear.rows]
        for before, after in zip(old.inputs, new.inputs, strict=True):
            sd = np.maximum(before[:count].std(axis=1), least)
            for moment in (np.mean, np.std):
                moves.extend(np.abs(moment(after[:count], 1) - moment(before[:count], 1)) / sd)
        return max(moves)

    @np.errstate(all="ignore")
    def run(self) -> None:
        visits, is_rough = self._visit(), True
        for _ in range(_MOST_ROUNDS):
            quarters = reversed(range(self.plan.quarters))
            moved = max(self._solve(t, visits.inputs[t], is_rough) for t in quarters)
            self.is_begun, old, visits, used = True, visits, self._visit(), self.solution
            if (shift := self._shift(old, visits)) < _NEAR:
                if not is_rough and self.cut.max() > _MOST_CUT:
                    raise self._folded(int(self.cut.argmax()))
                self._cover(visits)
            if not is_rough and shift < _AT_REST and moved < _SETTLED and used is self.solution:
                return
            is_rough = is_rough and shift >= _NEAR
        raise SolutionError("the states that it leads to keep moving from one round to the next")

    def notices(self) -> list[str]:
        found = []
        if self.outside > _TOLERATED:
            found.append(
                f"when what is announced ends, up to {self.outside:.0%} of the states lie outside "
                "the region where the solution could be fitted, so its effect is extrapolated"
            )
        if self.cut.max() > _FEW_CUT:
            found.append(
                "under what is announced, the equations have no solution at up to "
                f"{self.cut.max():.1%} of the states that people think possible. The rules are "
                "extrapolated there, so means and the far ends of bands are uncertain"
            )
        if self.misfit.max() > MATERIAL:
            found.append(
                f"the rules for quarter {self.misfit.argmax() + 1} of what is announced miss the "
                f"equations' solution by {self.misfit.max():.2f} sd; solve with a higher `order`, "
                "and see how much the result moves"
            )
        if self.growth > _SLOW:
            found.append(
                "the promise's effect nearly explodes with its horizon: each further quarter that "
                f"it may last adds {self.growth:.0%} of what the one before did, so rare long "
                "spells decide it. Give it a last date with `quarters`, and see what changes"
            )
        return found


def guide(solution: Solution, plan: Plan, futures: Futures) -> Planned:
    """The rules of a global solution under a plan."""
    name = solution.model.name
    if sways_of(solution.model):
        raise InputError(f"{name}: a global solution of discretion with a state takes no news")
    (induction := _Induction(solution, plan, futures)).run()
    for notice in induction.notices():
        warn(f"{name}: {notice}", stacklevel=7)
    ordinary = induction.solution
    step = planned_step(ordinary.step, induction.steps[::-1], plan)
    return Planned(ordinary.approximation, step, plan.quarters)
