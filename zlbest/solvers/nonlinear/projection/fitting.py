"""The global solver: piecewise-smooth Chebyshev rules on the ergodic set.

It follows algorithm 1 of Aruoba and Schorfheide (2013); docs/methods.md lists the differences.
"""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np

from zlbest._arrays import Arrays, PicklesFields, flatten, nest, under, unflatten
from zlbest.errors import SolutionError
from zlbest.solvers.approximation import Extendable, Refinable
from zlbest.solvers.economy import Economy
from zlbest.solvers.nonlinear.projection.cases import Grid
from zlbest.solvers.nonlinear.projection.chebyshev import Basis, Shape
from zlbest.solvers.nonlinear.projection.equations import Equations
from zlbest.solvers.nonlinear.projection.grid import Region, thin
from zlbest.solvers.nonlinear.projection.newton import least_squares
from zlbest.solvers.nonlinear.projection.residuals import Cases, Problem
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.nonlinear.projection.sizes import choose_shape, finer
from zlbest.solvers.nonlinear.projection.verdict import require_branch
from zlbest.solvers.quadrature import normal_rule
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import Draws, Start, Step, run_paths

_TAIL_WEIGHT = 0.02
_SUCCESSOR_SPREAD = 2.0
_QUARTERS = 64
_FEWEST_POINTS = 120  # with one or two states, the kink needs more points than the terms do
_MAX_ROUNDS = 8
_MOST_LOST = 0.05


@dataclass(frozen=True)
class Fit(PicklesFields, Extendable, Refinable):
    """Rules, with the grid on which they were fitted."""

    problem: Problem
    settings: Settings
    rules: Rules
    start: Start
    grid: Grid
    extra: np.ndarray  # states that the grid must cover besides the ergodic set
    rest: np.ndarray  # the steady state behind each regime
    correction: np.ndarray  # from residuals to errors in the rules; see Equations
    ergodic: "Fit | None" = None  # the fit before its grid was extended

    @functools.cached_property
    def step(self) -> Step:
        return self.problem.system.step(self.problem.constants, self.rules)

    @property
    def kinked(self) -> bool:
        return self.problem.system.branches > 1

    @property
    def grid_points(self) -> tuple[np.ndarray, np.ndarray]:
        split = len(self.grid.points) - self.grid.extra
        return self.grid.points[:split], self.grid.points[split:]

    @property
    def unextended(self) -> "Fit | None":
        return self.ergodic

    @functools.cached_property
    def _region(self) -> Region:
        return Region.around(self.grid.points)

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        return self._region.excludes(np.moveaxis(outputs[self.step.extra_rows], 0, -1))

    def extend(self, outputs: np.ndarray, keep: bool) -> "Fit":
        """Expectations read the rules a quarter later, so a wide draw of those states joins in."""
        step, generator = self.step, np.random.default_rng(0)
        outputs = outputs.reshape(len(outputs), -1)
        outputs = outputs[:, generator.permutation(outputs.shape[1])[:2000]]
        shocks = _SUCCESSOR_SPREAD * generator.standard_normal((1, step.shocks, outputs.shape[1]))
        later = run_paths(step, outputs[step.state_rows], shocks, np.array(0))[:, 0]
        extra = np.hstack([outputs, later])[step.extra_rows].T
        extra = extra[np.isfinite(extra).all(axis=1)]
        if keep and len(self.extra):
            extra = np.vstack([generator.choice(self.extra, len(extra)), extra])
        ergodic = self.ergodic if len(self.extra) else self
        return settle(replace(self, extra=extra, ergodic=ergodic), self.settings.order)

    def misfit(self, inputs: np.ndarray) -> float:
        outputs = self.step.apply(inputs)
        branches = self.step.binds(outputs) & self.kinked
        cases = Cases(outputs[self.step.extra_rows].T, self.step.split(inputs)[2], 1 * branches)
        rule = normal_rule(self.step.shocks, 3 * self.settings.nodes)
        values = self.problem.residuals(self.rules, cases, rule).values
        return float(np.abs(values @ self.correction.T).max(axis=1, initial=0.0).mean())

    def refined(self, economy: Economy) -> "Fit":
        settings = finer(self.rules.basis.shape, self.problem.system.functions, self.settings)
        if settings is None:
            raise SolutionError("finer rules would have too many coefficients")
        # Further out there may be no equilibrium, which does not keep the terms from being checked.
        with contextlib.suppress(SolutionError, np.linalg.LinAlgError):
            return settle(replace(self, settings=settings, ergodic=None), settings.order)
        settings = replace(settings, paths=self.settings.paths, points_per_term=6)
        return settle(replace(self, settings=settings, ergodic=None), settings.order)

    def comparison(self, economy: Economy) -> "Fit":
        shape = self.rules.basis.shape
        if finer(shape, self.problem.system.functions, self.settings):
            return self.refined(economy)
        coarser = Shape.within(shape.dimension, shape.order, shape.products - 1)
        order = shape.order - (coarser.products == shape.products)
        settings = replace(self.settings, order=order, rank=coarser.rank)
        return settle(replace(self, settings=settings, ergodic=None), order)

    def to_arrays(self) -> Arrays:
        earlier = nest("ergodic", self.ergodic.to_arrays()) if self.ergodic else {}
        return flatten(self, "problem", "ergodic") | earlier

    @classmethod
    def from_arrays(cls, economy: Economy, arrays: Arrays) -> "Fit":
        problem = Problem.of(economy, bool(arrays["settings.piecewise"]))
        earlier = under("ergodic", arrays)
        ergodic = cls.from_arrays(economy, earlier) if earlier else None
        return unflatten(cls, arrays, problem=problem, ergodic=ergodic)


@functools.lru_cache(maxsize=8)
def _draws(states: int, shocks: int, regimes: int, size: tuple[int, int]) -> Draws:
    # The same draws at all parameter values; switches are frequent enough to reach every regime.
    transition = np.full((regimes, regimes), 0.1 / regimes) + 0.9 * np.eye(regimes)
    return Draws.make(states, shocks, transition, size, seed=2013)


def fixed_draws(fit: Fit, quarters: int) -> Draws:
    """Draws for a simulation, with shocks of the problem's size."""
    step, size = fit.step, (quarters, fit.settings.paths)
    draws, share = _draws(step.states, step.shocks, len(fit.start.means), size), fit.problem.size
    return draws._replace(initial=share * draws.initial, shocks=share * draws.shocks)


def simulate(fit: Fit) -> tuple[np.ndarray, np.ndarray, bool]:
    """Outputs by (row, draw) from the ergodic set, each draw's regime, and whether all are finite.

    Unfinished rules may lose a few paths beyond their grid. Others then stand in for those.
    """
    skip = fit.start.burn_in
    draws = fixed_draws(fit, skip + _QUARTERS)
    outputs, regimes = draws.run(fit.step, fit.start)[:, skip:], draws.regimes[skip:]
    if (lost := ~np.isfinite(outputs).all(axis=(0, 1))).mean() > _MOST_LOST:
        raise SolutionError("a simulation under the decision rules explodes", "explosive")
    if lost.any():
        paths = np.arange(len(lost))
        paths[lost] = paths[~lost][: lost.sum()]
        outputs, regimes = outputs[..., paths], regimes[:, paths]
    return outputs.reshape(fit.step.outputs, -1), regimes.ravel(), not lost.any()


def _make_grid(points: np.ndarray, regimes: np.ndarray, extra: np.ndarray, size: int) -> Grid:
    """Evenly spread points, weighted by the mass that they stand for, with a floor."""
    chosen, nearest = thin(points, size)
    counts = np.array(
        [np.bincount(nearest[regimes == r], minlength=len(chosen)) for r in np.unique(regimes)]
    )
    weights = counts / counts.sum(axis=1, keepdims=True) + _TAIL_WEIGHT / len(chosen)
    if not len(extra):
        return Grid(points[chosen], weights)
    added, nearest = thin(extra, size // 2)
    shares = np.bincount(nearest, minlength=len(added)) / len(extra) + _TAIL_WEIGHT / len(added)
    weights = np.hstack([weights, np.tile(shares, (len(weights), 1))])
    return Grid(np.concatenate([points[chosen], extra[added]]), weights, len(added))


def _distance(fit: Fit, outputs: np.ndarray, regimes: np.ndarray) -> np.ndarray | None:
    """Regress next quarter's margin in the targeted regime on the coordinates; see Basis."""
    if not (fit.kinked and fit.problem.stable[-1]):
        return None
    step, last, paths = fit.step, regimes == len(fit.rest) - 1, fit.settings.paths
    stays = last[:-paths] & last[paths:]
    today, tomorrow = (
        outputs[step.extra_rows, :-paths][:, stays],
        outputs[step.margin_row, paths:][stays],
    )
    centre = today.mean(axis=1)
    today = today - centre[:, None]
    units = np.maximum(today.std(axis=1), 1e-10 * np.abs(centre)) + 1e-300
    today /= units[:, None]
    slopes = np.linalg.pinv(today @ today.T, 1e-10, hermitian=True) @ (today @ tomorrow)
    spread = (tomorrow - slopes @ today).std()
    if not spread > 1e-9 * np.abs(tomorrow).mean():
        return None
    return np.append(tomorrow.mean() - slopes / units @ centre, slopes / units) / (3 * spread)


def settle(fit: Fit, first_degree: int) -> Fit:
    """Alternate between simulating and fitting, raising the degree, until the ergodic set rests.

    Raises SolutionError unless the rules are then on the branch that the problem asks for.
    """
    problem, settings, order = fit.problem, fit.settings, fit.settings.order
    shape = choose_shape(problem.system.dimension, problem.system.functions, settings)
    size = max(settings.points_per_term * shape.products, _FEWEST_POINTS)
    rule = normal_rule(fit.step.shocks, settings.nodes)
    previous = fitted = None
    for degree in range(min(first_degree, order), order + _MAX_ROUNDS):
        step = fit.step
        outputs, regimes, is_whole = simulate(fit)
        points = outputs[step.extra_rows].T
        means = [outputs[step.state_rows][:, regimes == r].mean(axis=1) for r in np.unique(regimes)]
        fit = replace(fit, start=fit.start._replace(means=np.array(means)))
        if is_whole and fitted is not None and degree > order:
            drift = np.sqrt(((points - previous) ** 2).mean(axis=0))
            if (drift <= 0.05 * points.std(axis=0) + 1e-12).all():
                require_branch(*fitted, problem.stable)
                return fit
        previous, fitted, degree = points, None, min(degree, order)
        grid = _make_grid(points, regimes, fit.extra, size)
        basis = Basis.around(grid.points, shape, _distance(fit, outputs, regimes))
        rules = Rules.fit(basis, grid.points, fit.rules(grid.points), degree)
        equations = Equations(problem, rules, grid, rule, degree)
        rules, result = least_squares(equations, settings.tolerance if degree == order else 0.05)
        fitted = equations, result
        fit = replace(fit, rules=rules, grid=grid, correction=equations.correction)
        del equations, result
    if not is_whole:
        raise SolutionError("a simulation under the decision rules explodes", "explosive")
    raise SolutionError("the ergodic set keeps moving from one round to the next")
