"""A model that holds a planner's conditions, and the numbers that those need beside the file's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from zlbest.errors import SolutionError
from zlbest.model.compiler.program import Program
from zlbest.model.model import GUESS, Equation, Model
from zlbest.model.planner.problem import COMMITMENT, PlannerProblem, Reach, names_in
from zlbest.model.symbols import steady, symbol

SENSE = "planner sense"  # 1 if the objective is minimised, and -1 if it is maximised

_STEPS, _HALVINGS, _ROUNDS, _QUARTERS = 50, 12, 100, 20_000
_CLOSE = 1e-12  # a relative change that ends an iteration; rounding leaves about 1e-15
_SETTLED = 1e-9  # the same for an iteration around one that ends at _CLOSE
_UNIT_ROOT = 1 + 1e-6  # Dynare's limit; a solver would pass over larger roots, for other rules
_FREQUENCIES = np.array([0.3, 1.1, 2.3])  # any will do, since an optimum curves one way at all


class Layout(NamedTuple):
    """The conditions follow the private sector's equations, in the order of `reach.variables`."""

    reach: Reach
    multipliers: Mapping[int, str]  # by row
    slopes: Mapping[tuple[int, str], str]  # parameters, by row and state
    effects: Mapping[tuple[int, str], str]  # the same, by row and bounded variable
    computed: tuple[str, ...]  # the last parameters
    has_linear_rules: bool  # as far as the `slopes` go, and but for the bounds


class Sway(NamedTuple):
    """A state by which a discretionary planner moves tomorrow's rules, whose slopes are not fixed.

    The planner's `condition` for it holds each multiplier times a parameter. That stands for the
    slope in the state of the constraint's expectation, with today's variables held.
    """

    state: str
    condition: Equation
    terms: tuple[tuple[sp.Symbol, sp.Symbol, Equation], ...]  # parameter, multiplier, constraint


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlannedModel(Model):
    """Its variables are those of `private`, and then the multipliers."""

    private: Model = field(compare=False)
    problem: PlannerProblem
    layout: Layout

    @property
    def multipliers(self) -> tuple[str, ...]:
        return self.variables[len(self.private.variables) :]

    @cached_property
    def promises(self) -> tuple[str, ...]:
        """The unknowns that are zero if nothing has been promised: multipliers, and products."""
        found = self.multipliers
        for name, value in zip(self.auxiliary, self.auxiliary_values, strict=True):
            found += (name,) * bool(names_in([value]) & set(found))
        return found

    @cached_property
    def sways(self) -> tuple[Sway, ...]:
        layout, found = self.layout, dict[str, list[tuple[sp.Symbol, sp.Symbol, Equation]]]()
        if layout.has_linear_rules and not self.bounds:
            return ()
        for (row, state), slope in layout.slopes.items():
            term = symbol(slope), symbol(layout.multipliers[row]), self.equations[row]
            found.setdefault(state, []).append(term)
        conditions = self.equations[len(self.private.equations) :]
        return tuple(
            Sway(state, conditions[layout.reach.variables.index(state)], tuple(terms))
            for state, terms in found.items()
        )

    def rests_on_curvature(self, values: np.ndarray, jacobian: np.ndarray) -> bool:
        """Whether the steady state `values` is distorted, so that fixed slopes only come near it.

        The slopes then depend on the rules' curvature, and that on the next derivative, without
        end (Klein, Krusell and Rios-Rull 2008). `jacobian` has the equations' slopes there.
        """
        if self.layout.has_linear_rules:
            return False
        columns = [self.unknowns.index(term[1].name) for term in self.sways[0].terms]
        sizes = np.abs(jacobian[:, : 3 * len(values)]).reshape(len(values), 3, -1).sum(axis=1)
        terms = sizes * np.abs(values)
        return bool((terms[:, columns].sum(axis=1) > _SETTLED * terms.sum(axis=1)).any())

    def check_settable(self, name: str) -> None:
        if name in self.layout.computed:
            raise self.problem.error(f"'{name}' follows from the planner's problem")
        super().check_settable(name)

    def calibrate(
        self, changes: Mapping[str, float], *, closed_form: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """As for any model, with a guess that has been moved to the planner's steady state.

        As in Dynare, a steady state that the file gives is conditional on the instruments.
        """
        if self.in_logs:
            raise self.problem.error("`loglinear` cannot take a planner's multipliers")
        parameters, guess = super().calibrate(changes, closed_form=closed_form)
        for _ in range(_ROUNDS):
            with np.errstate(all="ignore"):
                completed, values = self._completed(parameters, guess)
            if not (self.derived and self.problem.instruments and closed_form):
                return completed, values
            chosen = {GUESS + n: values[self.unknowns.index(n)] for n in self.problem.instruments}
            before, (parameters, guess) = parameters, super().calibrate({**changes, **chosen})
            if np.allclose(before, parameters, rtol=_CLOSE, atol=0, equal_nan=True):
                return completed, values
        raise SolutionError(
            f"{self.name}: the planner has no steady state: the parameters that the steady state "
            "computes keep moving with the instruments",
            "no steady state",
        )

    def _completed(
        self, parameters: np.ndarray, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        parameters = parameters.copy()
        if self.problem.limits:
            parameters[self.parameter_names.index(SENSE)] = 1.0
        self._set_effects(parameters, guess)
        values = self._with_slopes(parameters, guess)
        self._set_effects(parameters, values)
        if self.problem.limits or self.problem.is_loss:
            is_maximum = self._is_maximum(parameters, values)
            if is_maximum and self.problem.is_loss:
                cause = "the planner's conditions give this loss a maximum; is its sign right?"
                raise self.problem.error(cause)
            if is_maximum:
                parameters[self.parameter_names.index(SENSE)] = -1.0
        return parameters, values

    def _at_rest(self, parameters: np.ndarray, guess: np.ndarray) -> np.ndarray:
        # The conditions are linear in the multipliers, whose curvature a full step then needs.
        values = self._newton(parameters, guess, self._columns[len(self.layout.reach.variables) :])
        return self._newton(parameters, values, np.arange(len(values)))

    def _with_slopes(self, parameters: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The steady state. It sets the slopes, on which it depends as they do on it."""
        own, flat = slice(len(parameters) - len(self.layout.slopes), None), parameters.copy()
        if not self.layout.has_linear_rules:  # their curvature needs the multipliers
            values = self._at_rest(parameters, values)
        for _ in range(_ROUNDS):
            if self.layout.slopes:
                before, slopes = parameters[own].copy(), self._expand(flat, values)[1]
                parameters[own] = self._slopes(slopes)
            values = self._at_rest(parameters, values)
            if self.layout.has_linear_rules:
                return values
            if np.abs(parameters[own] - before).max() <= _SETTLED * np.abs(before).max():
                return values
        raise SolutionError(
            f"{self.name}: the planner has no steady state: it keeps moving with the slopes of "
            "tomorrow's rules",
            "no steady state",
        )

    def _set_effects(self, parameters: np.ndarray, values: np.ndarray) -> None:
        for (row, name), effect in self.layout.effects.items():
            slope = self._expand(parameters, values)[1][1, row, self.unknowns.index(name)]
            parameters[self.parameter_names.index(effect)] = slope if np.isfinite(slope) else 1.0

    @cached_property
    def _columns(self) -> np.ndarray:
        names = (*self.layout.reach.variables, *self.layout.multipliers.values())
        added = self.auxiliary[len(self.private.auxiliary) :]
        return np.array([self.unknowns.index(name) for name in (*names, *added)])

    def _block(self, slopes: np.ndarray) -> np.ndarray:
        """The planner's own conditions, constraints and definitions, by date and `_columns`."""
        reach = self.layout.reach
        rows = [*(len(self.private.equations) + np.arange(len(reach.variables))), *reach.rows]
        rows += range(len(self.equations) - len(self._columns) + len(rows), len(self.equations))
        return slopes[:3, rows][:, :, self._columns]

    @cached_property
    def _expand(self) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """At rest with no bound: residuals, and slopes on lags, values, leads and STEADY_STATE."""
        n = len(self.unknowns)
        columns = {
            x: k for k, x in enumerate([*self.arguments[: 3 * n], *map(steady, self.unknowns)])
        }
        entries = sorted(
            (row, columns[item])
            for row, equation in enumerate(self.equations)
            for item in equation.residual.free_symbols & columns.keys()
        )

        def outputs(program: Program, residuals: list[sp.Expr]) -> list[sp.Expr]:
            items = list(columns)
            return residuals + [program.derivative(residuals[i], items[j]) for i, j in entries]

        function, where = self.at_rest(outputs), tuple(np.array(entries).T)
        rest = np.concatenate([np.zeros(len(self.shocks)), np.ones(len(self.bounds))])

        def expand(parameters: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found, slopes = (
                function(np.hstack([parameters, *[values] * 4, rest])),
                np.zeros((n, 4 * n)),
            )
            slopes[where] = found[n:]
            return found[:n], slopes.reshape(n, 4, n).transpose(1, 0, 2)

        return expand

    def _newton(self, parameters: np.ndarray, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Gauss-Newton steps in the `free` unknowns. The solvers judge the point that it gives."""
        residuals, slopes = self._expand(parameters, values)
        for _ in range(_STEPS):
            if not (residuals.any() and np.isfinite(residuals).all() and np.isfinite(slopes).all()):
                break
            step = np.zeros(len(values))
            step[free] = np.linalg.lstsq(slopes.sum(axis=0)[:, free], residuals)[0]
            if np.abs(step).max() <= _CLOSE * np.abs(values).max():
                break
            for halvings in range(_HALVINGS):
                moved = values - step / 2**halvings
                moved[np.abs(moved) < _CLOSE * np.abs(step).max()] = 0.0
                trial = self._expand(parameters, moved)
                if np.linalg.norm(trial[0]) < np.linalg.norm(residuals):
                    break
            else:
                break
            values, (residuals, slopes) = moved, trial
        return values

    def _is_maximum(self, parameters: np.ndarray, values: np.ndarray) -> bool:
        """The sign of the Lagrangian's curvature along paths that the constraints allow.

        For a cycle z^t with |z|^2 = 1 / discount the system is Hermitian, and the first block of
        its inverse has that sign. Under discretion only today's variables move.
        """
        lag, now, lead = self._block(self._expand(parameters, values)[1])
        systems = now[None]
        if self.problem.policy == COMMITMENT:
            given = dict(zip(map(symbol, self.parameter_names), parameters, strict=True))
            discount = float(self.problem.discount.xreplace(given))
            z = np.exp(1j * _FREQUENCIES)[:, None, None] / np.sqrt(discount)
            systems = lag / z + now + lead * z
        if not np.isfinite(systems).all():
            return False
        count = len(self.layout.reach.variables)
        inverses = np.linalg.pinv(systems)[:, :count, :count]
        return bool((np.trace(inverses, axis1=1, axis2=2).real < 0).all())

    def _slopes(self, slopes: np.ndarray) -> np.ndarray:
        """Discretion's rules by backward induction (Oudiz and Sachs 1985), from an empty future."""
        (lag, now, lead), reach = self._block(slopes), self.layout.reach
        count, rules = len(reach.variables), np.zeros_like(now)
        for quarter in range(_QUARTERS if np.isfinite(slopes).all() else 0):
            today = now + (through := lead @ rules)
            today[:count, count:] += through[count:, :count].T
            change = np.linalg.lstsq(today, -lag)[0] - rules
            if not np.abs(change).max() < 1 / _CLOSE:
                break
            if np.abs(change).max() <= _CLOSE * np.abs(rules).max():
                if np.abs(np.linalg.eigvals(rules)).max() > _UNIT_ROOT:
                    raise SolutionError(f"{self.name}: discretion's rules explode", "explosive")
                at = [
                    (reach.rows.index(r), reach.variables.index(n)) for r, n in self.layout.slopes
                ]
                return np.array([through[count + row, column] for row, column in at])
            rules += change if quarter < _QUARTERS // 10 else change / 2  # halving breaks a cycle
        raise SolutionError(
            f"{self.name}: no equilibrium under discretion was found: the planner's rules do not "
            "settle as the horizon grows",
            "no convergence",
        )


def sways_of(model: Model) -> tuple[Sway, ...]:
    return model.sways if isinstance(model, PlannedModel) else ()


def varying_slopes(model: Model) -> str:
    """The cause, for a method that cannot follow a model's `sways_of`."""
    return (
        f"{model.name}: under discretion today's '{sways_of(model)[0].state}' moves tomorrow's "
        "policy, by an amount that varies with the state"
    )
