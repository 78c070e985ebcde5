"""What projection returns: decision rules, with the design on which they were found."""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np

from zlbest._arrays import Arrays, PicklesFields, flatten, nest, under, unflatten
from zlbest.errors import SolutionError
from zlbest.kernels.random import systematic
from zlbest.solvers.approximation import Extendable, Refinable
from zlbest.solvers.diagnostics.error import MATERIAL
from zlbest.solvers.economy import Economy
from zlbest.solvers.nonlinear.projection.basis import Basis
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.region import Region
from zlbest.solvers.nonlinear.projection.regression import Design
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.nonlinear.projection.solver import Equilibrium, converge
from zlbest.solvers.nonlinear.projection.verdict import require_branch
from zlbest.solvers.nonlinear.sweeps import step_under
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import Start, Step, stationary

HIGHEST_ORDER = 10
_FURTHER = 1024  # states that an extension keeps


@dataclass(frozen=True, eq=False)
class Projected(PicklesFields, Extendable, Refinable):
    problem: Problem
    settings: Settings
    rules: Rules
    designs: tuple[Design, ...]
    start: Start
    further: np.ndarray  # coordinates that are covered besides the ergodic set, by (row, point)
    misfit: float  # the root mean square of the errors on the design, in typical sizes
    is_off_branch: bool = False  # continuation from small shocks does not lead here
    is_cut: bool = False  # the solver failed further into the tails
    ergodic: "Projected | None" = None  # the rules before they were extended

    @classmethod
    def of(
        cls,
        found: Equilibrium,
        problem: Problem,
        settings: Settings,
        start: Start,
        further: np.ndarray,
    ) -> "Projected":
        designs = tuple(part.design for part in found.equations.parts)
        rules, misfit = found.rules, found.equations.misfit
        return cls(problem, settings, rules, designs, start, further, misfit, is_cut=found.is_cut)

    @functools.cached_property
    def step(self) -> Step:
        return step_under(self.problem.system, self.problem.constants, self.rules.function)

    @property
    def kinked(self) -> bool:
        return bool(self.problem.system.model.bounds)

    @property
    def is_rough(self) -> bool:
        return self.misfit > MATERIAL

    @property
    def caveat(self) -> str:
        if self.is_off_branch:
            return (
                "these rules meet the equations, but following the equilibrium from small shocks "
                "does not lead to them; there may be several such equilibria"
            )
        return (
            "it rests on rules that need not meet the equations in the rarest 0.1% to 1% of "
            "quarters, and no equilibrium was found that follows the tails further; with normal "
            "shocks there may be none. The stated errors compare it with other rules whose tails "
            "are cut"
        ) * self.is_cut

    @property
    def grid_points(self) -> tuple[np.ndarray, np.ndarray]:
        points = np.hstack([design.points for design in self.designs]).T
        is_ergodic = np.concatenate([design.is_ergodic for design in self.designs])
        return points[is_ergodic], points[~is_ergodic]

    @property
    def unextended(self) -> "Projected | None":
        return self.ergodic

    @functools.cached_property
    def _regions(self) -> list[Region]:
        pairs = zip(self.designs, self.rules.bases, strict=True)
        return [Region.around(design, basis, self.further) for design, basis in pairs]

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        extras = np.moveaxis(outputs[self.step.extra_rows], 0, -1)
        flags = [region.excludes(extras[..., :-1]) for region in self._regions]
        return np.choose(np.rint(np.nan_to_num(extras[..., -1])).astype(np.int64), flags)

    def _again(self, settings: Settings, further: np.ndarray) -> "Projected":
        # Other rules give up no tail that these follow, or they would hide an error there.
        may_cut = settings.reach < 2 and (self.is_cut or further.size > 0)
        found = require_branch(
            converge(self.problem, self.rules, further, settings, False, may_cut)
        )
        return Projected.of(found, self.problem, settings, self.start, further)

    def _remoteness(self, points: np.ndarray, regimes: np.ndarray) -> np.ndarray:
        """About the root of one over the ergodic density: the ergodic set has the other states."""
        z = np.array(
            [b.whitening[1:].T @ points + b.whitening[0, :, None] for b in self.rules.bases]
        )
        squares = z[regimes, :, np.arange(len(regimes))] ** 2
        distance = np.maximum(squares[:, :4].sum(axis=1), squares.sum(axis=1) - 2 * len(points))
        return np.exp(np.minimum(distance, 4.5**2) / 4)

    def extend(self, outputs: np.ndarray, keep: bool) -> "Projected":
        extras = outputs[self.step.extra_rows].reshape(-1, outputs[0].size)
        extras, generator = extras[:, np.isfinite(extras).all(axis=0)], np.random.default_rng(0)
        chances = (self.ergodic or self)._remoteness(extras[:-1], np.rint(extras[-1]).astype(int))
        further = extras[:-1, generator.permutation(systematic(chances, _FURTHER, generator))]
        if keep and self.further.size:
            further = np.hstack([generator.choice(self.further, further.shape[1], axis=1), further])
        ergodic = self.ergodic if self.further.size else self
        return replace(self._again(self.settings, further), ergodic=ergodic)

    def refined(self, economy: Economy) -> "Projected":
        """Two orders more, and further into the tails if an equilibrium is found there."""
        if self.settings.order > HIGHEST_ORDER:
            raise SolutionError("finer rules would have too many terms")
        settings = replace(
            self.settings, order=self.settings.order + 2, seed=self.settings.seed + 1
        )
        with contextlib.suppress(SolutionError, np.linalg.LinAlgError):
            return self._again(replace(settings, reach=2), self.further)
        return replace(self._again(settings, self.further), is_cut=True)

    def comparisons(self, economy: Economy) -> "list[Projected]":
        """Finer rules, and rules on another design that reaches less far if those reach no further.

        So the tails are cut at two places in any case.
        """
        finer = self.refined(economy)
        reach = self.settings.reach - finer.is_cut
        settings = replace(self.settings, reach=max(reach, 0), seed=self.settings.seed + 2)
        with contextlib.suppress(SolutionError):  # Newton's method may stall on one design alone
            return [finer, self._again(settings, self.further)]
        return [finer, self._again(replace(settings, seed=settings.seed + 1), self.further)]

    def to_arrays(self) -> Arrays:
        arrays = flatten(self, "problem", "rules", "designs", "ergodic")
        arrays["scales"] = self.rules.scales
        for k, basis in enumerate(self.rules.bases):
            arrays |= nest(f"basis{k}", flatten(basis)) | nest(
                f"design{k}", flatten(self.designs[k])
            )
            arrays[f"coefficients{k}"] = self.rules.coefficients[k]
        return arrays | (nest("ergodic", self.ergodic.to_arrays()) if self.ergodic else {})

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "Projected":
        regimes, earlier = range(len(problem.stable)), under("ergodic", arrays)
        bases = tuple(unflatten(Basis, under(f"basis{k}", arrays)) for k in regimes)
        rules = Rules(bases, tuple(arrays[f"coefficients{k}"] for k in regimes), arrays["scales"])
        designs = tuple(unflatten(Design, under(f"design{k}", arrays)) for k in regimes)
        ergodic = cls.from_arrays(problem, earlier) if earlier else None
        return unflatten(
            cls, arrays, problem=problem, rules=rules, designs=designs, ergodic=ergodic
        )


def ergodic_start(economy: Economy) -> Start:
    """Draws start round each regime's steady state, and the burn-in takes them from there."""
    linear = economy.linear
    means = np.broadcast_to(economy.rest[:, linear.rows], (len(economy.regimes), len(linear.rows)))
    start = linear.start(linear.memory)
    return start._replace(probabilities=stationary(economy.transition), means=means.copy())
