"""What guides the particles: the fitted twist, and the proposal that is made from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zlbest.errors import SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.proposal import Proposal, Singular, make_proposal
from zlbest.filters.particle.state import Cloud, Task
from zlbest.filters.particle.twist.fit import TwistFit, first_state, fit_twist, steadied
from zlbest.filters.particle.twist.slopes import StepReader
from zlbest.kernels.jit import BLOCK
from zlbest.solvers.solution import Solution


@dataclass(frozen=True)
class Guide:
    """Unless `twisted`, the proposal takes only slopes from the fit, and sees no later data.

    A twisted task's quarters begin with the burn-in's, so that those shocks are guided too.
    """

    solution: Solution
    observations: Observations
    task: Task
    reader: StepReader
    fit: TwistFit
    twisted: bool
    fragile: bool  # errors grow from quarter to quarter, and where the step bends it makes some

    @classmethod
    def of(
        cls, solution: Solution, observations: Observations, task: Task, twisted: bool
    ) -> "Guide":
        start = solution.start if twisted else solution.start._replace(burn_in=0)
        task = _with_burn_in(task, start.burn_in)
        reader = StepReader.of(task, start)
        with np.errstate(all="ignore"):
            fit = fit_twist(task, start, reader, not (twisted or task.observed.exact.any()))
        if not (np.isfinite(fit.root).all() and np.isfinite(fit.level).all()):
            raise SolutionError(
                f"{solution.model.name}: the particle filter found no history that could have "
                "produced the data",
                "filter collapsed",
            )
        steady = steadied(task, fit)
        fragile = (steady.observed.exact != task.observed.exact).any() and fit.bends.any()
        return cls(solution, observations, steady, reader, fit, twisted, bool(fragile))

    @cached_property
    def proposal(self) -> Proposal:
        try:
            return make_proposal(
                self.task, self.reader, self.fit, self.solution.kinked, self.twisted
            )
        except Singular as singular:
            quarter = self.observations.quarters[singular.quarter - len(self.task.allowed)]
            raise SolutionError(
                f"{self.solution.model.name}: in {quarter} the quarter's shocks cannot move each "
                "observable that has no measurement error apart from the others; add a shock or a "
                "measurement error",
                "singular",
            ) from None

    @property
    def likely_outputs(self) -> np.ndarray:
        """The step's outputs by (row, quarter), at the twist's mean history."""
        fit, step, quarters = self.fit, self.task.step, len(self.observations.quarters)
        t = np.arange(len(fit.points) - quarters, len(fit.points))
        regime = fit.probabilities[t].argmax(axis=1)
        sites = np.column_stack([fit.first + t, regime, 0 * t])
        whole = replace(self.reader, rows=np.arange(step.outputs))
        return whole.read(sites, fit.points[t, regime].mean(axis=2, keepdims=True))[..., 0].T

    def draw_first(self, cloud: Cloud, blocks: int, generator: np.random.Generator) -> None:
        """Draw from the start times the twist, which is again a mixture of normal laws."""
        start, root, level = self.solution.start, self.fit.root[0], self.fit.level[0]
        first, states = first_state(start, root, level), self.task.step.states
        shares = 0.99 * first.probabilities + 0.01 * start.probabilities
        regimes = generator.choice(len(shares), (blocks, 1, BLOCK), p=shares / shares.sum())
        normal = generator.standard_normal((blocks, states, BLOCK))
        for r in np.unique(regimes):
            drawn = first.means[r, :, None] + first.factors[r] @ normal
            gaps = root[r, :-1, :-1] @ drawn + root[r, :-1, -1:]
            logs = first.log_masses[r] - np.log(shares[r]) - level[r] + 0.5 * (gaps**2).sum(axis=1)
            np.copyto(cloud.particles[:blocks, :states], drawn, where=regimes == r)
            np.copyto(cloud.weights.logs[:blocks], logs, where=regimes[:, 0] == r)
        cloud.particles[:blocks, states] = regimes[:, 0]


def _with_burn_in(task: Task, quarters: int) -> Task:
    """The task after some quarters in which nothing is observed or out of the ordinary."""

    def after(value: float | np.ndarray, array: np.ndarray) -> np.ndarray:
        return np.concatenate([np.full((quarters, *array.shape[1:]), value, array.dtype), array])

    seen, timeline = task.observed, task.timeline
    return task._replace(
        observed=seen._replace(
            values=after(0, seen.values),
            precisions=after(0, seen.precisions),
            exact=after(0, seen.exact),
        ),
        timeline=timeline._replace(
            stage=after(0, timeline.stage),
            scales=after(1, timeline.scales),
            branch=after(0, timeline.branch),
        ),
        allowed=after(1, task.allowed),
        chances=after(task.transition, task.chances),
    )
