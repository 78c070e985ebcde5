"""The global solver: piecewise-smooth Chebyshev rules on the ergodic set.

It follows algorithm 1 of Aruoba and Schorfheide (2013); docs/methods.md lists the differences.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from zlbest._arrays import Arrays, PicklesFields, flatten, nest, under, unflatten
from zlbest.errors import InputError, SolutionError
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear import Linear
from zlbest.solvers.projection.chebyshev import Basis
from zlbest.solvers.projection.grid import Region, thin
from zlbest.solvers.projection.newton import Grid, fit_rules
from zlbest.solvers.projection.residuals import Problem
from zlbest.solvers.projection.rules import Rules, RuleSystem, rule_system
from zlbest.solvers.quadrature import normal_rule
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import Draws, Start, Step, run_paths, stationary

_TAIL_WEIGHT = 0.02
_SUCCESSOR_SPREAD = 2.0
_PATHS, _QUARTERS = 128, 64
_MAX_ROUNDS = 8
MAX_COEFFICIENTS = 3000


def require_small(system: RuleSystem, settings: Settings) -> None:
    """Refuse at once a problem that is too large."""
    order = settings.order
    if not 1 <= order <= 10:
        raise InputError(f"the polynomial order must be from 1 to 10, not {order}")
    count = math.comb(system.dimension + order, order) * system.rules * system.branches
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"{system.model.name}: projection of order {order} over {system.dimension} "
            f"states needs {count:,} coefficients and about "
            f"{32 * settings.points_per_term * count**2 / 1e9:.1f} GB; the limit is "
            f"{MAX_COEFFICIENTS:,}. Lower the order, or use a perturbation method"
        )


@dataclass(frozen=True)
class Fit(PicklesFields, Extendable):
    """Rules, with the grid on which they were fitted."""

    problem: Problem
    settings: Settings
    rules: Rules
    start: Start
    grid: Grid
    extra: np.ndarray  # states that the grid must cover besides the ergodic set
    rest: np.ndarray  # the steady state behind each regime
    bias: float = 0.0  # see fit_rules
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
        return _iterate(replace(self, extra=extra, ergodic=ergodic), self.rules.basis.order)

    def to_arrays(self) -> Arrays:
        earlier = nest("ergodic", self.ergodic.to_arrays()) if self.ergodic else {}
        return flatten(self, "problem", "ergodic") | earlier

    @classmethod
    def from_arrays(cls, economy: Economy, arrays: Arrays) -> "Fit":
        system = rule_system(economy.model, bool(arrays["settings.piecewise"]))
        problem = Problem(system, economy.point.constants, economy.transition)
        earlier = under("ergodic", arrays)
        ergodic = cls.from_arrays(economy, earlier) if earlier else None
        return unflatten(cls, arrays, problem=problem, ergodic=ergodic)

    def centre(self, regime: int) -> np.ndarray:
        """The mean of the coordinates in one regime, as a grid of one point."""
        return np.average(self.grid.points, axis=0, weights=self.grid.weights[regime])[None]


@functools.lru_cache(maxsize=8)
def _draws(states: int, shocks: int, regimes: int, quarters: int) -> Draws:
    # The same draws at all parameter values; switches are frequent enough to reach every regime.
    transition = np.full((regimes, regimes), 0.1 / regimes) + 0.9 * np.eye(regimes)
    return Draws.make(states, shocks, transition, (quarters, _PATHS), seed=2013)


def _simulate(step: Step, start: Start) -> tuple[np.ndarray, np.ndarray]:
    """Outputs by (row, draw) from the ergodic set, and each draw's regime."""
    draws = _draws(step.states, step.shocks, len(start.means), start.burn_in + _QUARTERS)
    outputs = draws.run(step, start)[:, start.burn_in :].reshape(step.outputs, -1)
    if not np.isfinite(outputs).all():
        raise SolutionError("a simulation under the decision rules exploded", "explosive")
    return outputs, draws.regimes[start.burn_in :].ravel()


def _make_grid(
    points: np.ndarray, regimes: np.ndarray, extra: np.ndarray, settings: Settings
) -> Grid:
    """Evenly spread points, weighted by the mass that they stand for, with a floor."""
    size = settings.points_per_term * math.comb(points.shape[1] + settings.order, settings.order)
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
    system = fit.problem.system
    own = fit.problem.constants[-fit.rest.shape[1] :]
    if system.branches == 1 or not np.array_equal(fit.rest[-1], own):
        return None
    step, last = fit.step, regimes == len(fit.rest) - 1
    stays = last[:-_PATHS] & last[_PATHS:]
    today = np.vstack([np.ones(stays.sum()), outputs[step.extra_rows, :-_PATHS][:, stays]])
    tomorrow = outputs[step.margin_row, _PATHS:][stays]
    slopes = np.linalg.pinv(today @ today.T, 1e-13, hermitian=True) @ (today @ tomorrow)
    spread = (tomorrow - slopes @ today).std()
    return slopes / (3 * spread) if spread > 1e-12 else None


def _linear_rules(points: np.ndarray, values: np.ndarray, order: int) -> Rules:
    return Rules.fit(Basis.around(points, order), points, values, 1)


def _iterate(fit: Fit, first_degree: int) -> Fit:
    """Alternate between simulating and fitting, raising the degree, until the ergodic set rests."""
    order, problem = fit.rules.basis.order, fit.problem
    rule = normal_rule(fit.step.shocks, fit.settings.nodes)
    previous = None
    for degree in range(min(first_degree, order), order + _MAX_ROUNDS):
        step = fit.step
        outputs, regimes = _simulate(step, fit.start)
        points = outputs[step.extra_rows].T
        means = [outputs[step.state_rows][:, regimes == r].mean(axis=1) for r in np.unique(regimes)]
        fit = replace(fit, start=fit.start._replace(means=np.array(means)))
        if previous is not None and degree > order:
            drift = np.sqrt(((points - previous) ** 2).mean(axis=0))
            if (drift <= 0.05 * points.std(axis=0) + 1e-12).all():
                return fit
        previous, degree = points, min(degree, order)
        grid = _make_grid(points, regimes, fit.extra, fit.settings)
        basis = Basis.around(grid.points, order, _distance(fit, outputs, regimes))
        rules = Rules.fit(basis, grid.points, fit.rules(grid.points), degree)
        rules, bias = fit_rules(
            problem, rules, grid, rule, degree, fit.settings.tolerance if degree == order else 0.05
        )
        fit = replace(fit, rules=rules, grid=grid, bias=bias)
    raise SolutionError("the ergodic set kept moving from one round to the next")


def _blank(problem: Problem, start: Start, settings: Settings, values: np.ndarray) -> Fit:
    """Constant rules."""
    system = problem.system
    points = np.zeros((1, system.dimension))
    constant = np.tile(values[system.rule_rows, None], (1, system.branches, 1, 1))
    rules = Rules.fit(Basis.around(points, settings.order), points, constant, 0)
    return Fit(
        problem, settings, rules, start, Grid(points, np.ones((1, 1))), points[:0], values[None]
    )


def _with_linear_slopes(fit: Fit, linear: Linear) -> Fit:
    """Give constant rules the slopes of the first-order solution."""
    system = fit.problem.system
    draws = _draws(len(linear.rows), linear.on_shocks.shape[1], 1, 1)
    tangent = linear.step()
    outputs = draws.run(tangent, linear.start())[tangent.unknown_rows, 0]
    outputs = outputs + (fit.rest[0] - linear.steady)[:, None]
    points = draws.run(fit.step, fit.start)[fit.step.extra_rows, 0].T
    if not np.isfinite(points).all():
        raise SolutionError("the shocks are so large that the equations have no real value")
    values = np.tile(outputs[system.rule_rows], (1, system.branches, 1, 1))
    return replace(fit, rules=_linear_rules(points, values, fit.settings.order))


def solve_targeted(problem: Problem, linear: Linear, settings: Settings) -> Fit:
    """Start from the first-order solution."""
    fit = _blank(problem, linear.start(linear.memory), settings, linear.steady)
    return _iterate(_with_linear_slopes(fit, linear), 2)


def solve_deflation(
    problem: Problem, linear: Linear, steady: np.ndarray, settings: Settings
) -> Fit:
    """Start from constant rules at the deflation steady state, which time iteration would leave.

    Where the bound leaves a variable's fluctuations free, it keeps those of the targeted
    equilibrium, as in the paper's section 2, and only its level is solved for.
    """
    start = linear.start(linear.memory)._replace(means=steady[None, linear.rows].copy())
    fit = _blank(problem, start, settings, steady)
    return _iterate(
        _with_linear_slopes(fit, linear) if problem.system.undetermined.any() else fit, 1
    )


def solve_sunspot(
    problem: Problem, chain: np.ndarray, linear: Linear, steady: np.ndarray, settings: Settings
) -> Fit:
    """Start each regime from the equilibrium that stays in it for ever."""
    order = settings.order
    pure = [
        solve_deflation(problem, linear, steady, settings),
        solve_targeted(problem, linear, settings),
    ]
    problem = replace(problem, transition=chain)
    points = np.concatenate([fit.grid.points for fit in pure])
    low = [_linear_rules(f.grid.points, f.rules(f.grid.points), order) for f in pure]
    values = np.concatenate([rules(points) for rules in low])
    start = pure[0].start._replace(
        probabilities=stationary(problem.transition),
        means=np.concatenate([fit.start.means for fit in pure]),
    )
    rules, rest = _linear_rules(points, values, order), np.vstack([fit.rest for fit in pure])
    return _iterate(replace(pure[0], problem=problem, rules=rules, start=start, rest=rest), 1)


def solve_near(
    problem: Problem, anchor: Fit, linear: Linear, rest: np.ndarray, settings: Settings
) -> Fit:
    """Start from a solution at other parameters, moved by the change in the steady state."""
    start = linear.start(linear.memory)._replace(
        probabilities=stationary(problem.transition),
        means=anchor.start.means + (rest - anchor.rest)[:, linear.rows],
    )
    fit = replace(anchor, problem=problem, settings=settings, start=start, rest=rest)
    shift = _origin(fit) - _origin(anchor)
    coefficients = anchor.rules.coefficients.copy()
    coefficients[..., 0] += (rest - anchor.rest)[:, None, problem.system.rule_rows]
    rules = Rules(replace(fit.rules.basis, centre=fit.rules.basis.centre + shift), coefficients)
    fit = replace(fit, rules=rules, extra=anchor.extra + shift, ergodic=None)
    return _iterate(fit, fit.rules.basis.order)


def _origin(fit: Fit) -> np.ndarray:
    """The coordinates of the last regime's steady state."""
    step = fit.step
    calm = np.zeros((1, step.shocks, 1))
    outputs = run_paths(step, fit.rest[-1, step.state_rows, None], calm, np.array(0))
    return outputs[step.extra_rows, 0, 0]
