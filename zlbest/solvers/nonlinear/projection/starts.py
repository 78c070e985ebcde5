"""Where projection starts: at the steady states, or at a solution for nearby parameters."""

from dataclasses import replace

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.nonlinear.projection.cases import Grid
from zlbest.solvers.nonlinear.projection.chebyshev import Basis, Shape
from zlbest.solvers.nonlinear.projection.fitting import Fit, fixed_draws, settle
from zlbest.solvers.nonlinear.projection.residuals import Problem
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.nonlinear.projection.sizes import choose_shape
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import run_paths, stationary


def _linear_rules(points: np.ndarray, values: np.ndarray, shape: Shape) -> Rules:
    return Rules.fit(Basis.around(points, shape), points, values, 1)


def _constant(problem: Problem, linear: Linear, settings: Settings, values: np.ndarray) -> Fit:
    """Rules that stay at the steady state `values`."""
    system = problem.system
    points, shape = (
        np.zeros((1, system.dimension)),
        choose_shape(system.dimension, system.functions, settings),
    )
    constant = np.tile(values[system.rule_rows, None], (1, system.branches, 1, 1))
    rules = Rules.fit(Basis.around(points, shape), points, constant, 0)
    start = linear.start(linear.memory)._replace(means=values[None, linear.rows].copy())
    grid, unknown = Grid(points, np.ones((1, 1))), np.eye(system.rules)
    return Fit(problem, settings, rules, start, grid, points[:0], values[None], unknown)


def _with_linear_slopes(fit: Fit, linear: Linear) -> Fit:
    """Give constant rules the slopes of the first-order solution.

    They are taken from tiny draws, in which coordinates that merge several states are linear too.
    """
    system, tangent = fit.problem.system, linear.step()
    draws = fixed_draws(replace(fit, problem=replace(fit.problem, size=1e-2)), 1)
    outputs = draws.run(tangent, linear.start())[tangent.unknown_rows, 0]
    outputs = outputs + (fit.rest[0] - linear.steady)[:, None]
    points = draws.run(fit.step, fit.start)[fit.step.extra_rows, 0].T
    if not np.isfinite(points).all():
        raise SolutionError("the shocks are so large that the equations have no real value")
    values = np.tile(outputs[system.rule_rows], (1, system.branches, 1, 1))
    return replace(fit, rules=_linear_rules(points, values, fit.rules.basis.shape))


def targeted(problem: Problem, economy: Economy, settings: Settings) -> Fit:
    """Start from the first-order solution."""
    linear = economy.linear
    return settle(
        _with_linear_slopes(_constant(problem, linear, settings, linear.steady), linear), 2
    )


def deflation(problem: Problem, economy: Economy, settings: Settings) -> Fit:
    """Start from constant rules at the deflation steady state, which time iteration would leave.

    Where the bound leaves a variable's fluctuations free, it keeps those of the targeted
    equilibrium, as in section 2 of Aruoba and Schorfheide (2013), and only its level is solved for.
    """
    fit = _constant(problem, economy.linear, settings, economy.rest[0])
    if problem.system.undetermined.any():
        fit = _with_linear_slopes(fit, economy.linear)
    return settle(fit, 1)


def sunspot(problem: Problem, economy: Economy, settings: Settings) -> Fit:
    """Start each regime from the equilibrium that stays in it for ever."""
    pure = [
        solver(replace(problem, transition=np.ones((1, 1)), stable=(stable,)), economy, settings)
        for solver, stable in ((deflation, False), (targeted, True))
    ]
    points, shape = np.concatenate([fit.grid.points for fit in pure]), pure[0].rules.basis.shape
    low = [_linear_rules(f.grid.points, f.rules(f.grid.points), shape) for f in pure]
    rules = _linear_rules(points, np.concatenate([rules(points) for rules in low]), shape)
    start = pure[0].start._replace(
        probabilities=stationary(problem.transition),
        means=np.concatenate([fit.start.means for fit in pure]),
    )
    return settle(replace(pure[0], problem=problem, rules=rules, start=start, rest=economy.rest), 1)


FROM_REST = {"targeted": targeted, "deflation": deflation, "sunspot": sunspot}


def near(problem: Problem, economy: Economy, settings: Settings, anchor: Fit) -> Fit:
    """Start from a solution at other parameters, moved by the change in the steady state."""
    linear, rest = economy.linear, economy.rest
    start = linear.start(linear.memory)._replace(
        probabilities=stationary(problem.transition),
        means=anchor.start.means + (rest - anchor.rest)[:, linear.rows],
    )
    fit = replace(anchor, problem=problem, settings=settings, start=start, rest=rest)
    shift = _origin(fit) - _origin(anchor)
    coefficients = anchor.rules.coefficients.copy()
    coefficients[..., 0] += (rest - anchor.rest)[:, None, problem.system.rule_rows]
    rules = Rules(replace(fit.rules.basis, centre=fit.rules.basis.centre + shift), coefficients)
    return settle(
        replace(fit, rules=rules, extra=anchor.extra + shift, ergodic=None), settings.order
    )


def _origin(fit: Fit) -> np.ndarray:
    """The coordinates of the last regime's steady state."""
    step = fit.step
    calm = np.zeros((1, step.shocks, 1))
    outputs = run_paths(step, fit.rest[-1, step.state_rows, None], calm, np.array(0))
    return outputs[step.extra_rows, 0, 0]
