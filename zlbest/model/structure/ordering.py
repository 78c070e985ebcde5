"""Order a model's equations for a global solver.

Within a quarter: the predetermined variables follow from the past and the shocks; a few variables
come from approximated rules; the rest of the core follows from these in closed form; and the
reported variables, on which nothing depends, come last.
"""

import functools
from dataclasses import dataclass

import sympy as sp

from zlbest.model.model import Assignments, Equation, Model
from zlbest.model.symbols import Bound, Select, dating, has_lead, symbol


@dataclass(frozen=True)
class Structure:
    predetermined: Assignments
    approximated: tuple[sp.Symbol, ...]
    closed: Assignments
    conditions: tuple[Equation, ...]  # one for each approximated variable
    reported: Assignments

    @property
    def exogenous(self) -> list[sp.Symbol]:
        """Predetermined variables that no endogenous lag moves."""
        steps = dict(self.predetermined)
        endogenous = {s.name for s in (*self.approximated, *dict(self.closed + self.reported))}
        for _ in range(len(steps)):
            for target, value in steps.items():
                if any(dating(item)[0] in endogenous for item in value.free_symbols):
                    endogenous.add(target.name)
        return [target for target in steps if target.name not in endogenous]


def has_comparison(model: Model, expression: sp.Expr) -> bool:
    """Whether it jumps where some variable passes a threshold."""
    steps = [node for node in expression.atoms(Select) if node.args[1].is_Number]
    return any(not node.args[0].free_symbols <= set(model.constants) for node in steps)


def isolate(left: sp.Expr, variable: sp.Symbol, right: sp.Expr = sp.S.Zero) -> sp.Expr | None:
    """Solve left = right for `variable`, where that has one solution in closed form."""
    if left == variable:
        return right
    if any(node.has(variable) for node in left.atoms(Bound, Select)):
        return None
    inside = [item for item in left.args if item.has(variable)]
    others = [item for item in left.args if not item.has(variable)]
    if len(inside) > 1:
        slope = left.diff(variable)
        linear = not slope.has(variable) and slope != 0
        return (right - left.xreplace({variable: sp.S.Zero})) / slope if linear else None
    if left.is_Add:
        return isolate(inside[0], variable, right - sp.Add(*others))
    if left.is_Mul:
        return isolate(inside[0], variable, right / sp.Mul(*others))
    if isinstance(left, sp.exp):
        return isolate(inside[0], variable, sp.log(right))
    if isinstance(left, sp.log):
        return isolate(inside[0], variable, sp.exp(right))
    if left.is_Pow and left.base.has(variable) and (left.exp == -1 or not left.exp.is_Integer):
        return isolate(left.base, variable, right ** (1 / left.exp))
    return None


def _solved_for(equation: Equation, variable: sp.Symbol, current: set[sp.Symbol]) -> sp.Expr | None:
    # A variable on the right may have a coefficient that some parameter values make zero.
    alone = equation.residual.free_symbols & current == {variable}
    if has_lead(equation.residual) or not (alone or variable in equation.left):
        return None
    return isolate(equation.residual, variable)


def _propagate(
    equations: list[Equation], unknown: set[sp.Symbol], current: set[sp.Symbol]
) -> tuple[list[tuple[sp.Symbol, sp.Expr]], list[Equation]]:
    """Solve equations with one unknown until none is left; give the steps and the remainder."""
    steps, unknown, equations = [], set(unknown), list(equations)
    progress = True
    while progress:
        progress = False
        for equation in list(equations):
            missing = equation.residual.free_symbols & unknown
            if len(missing) == 1:
                variable = missing.pop()
                if (value := _solved_for(equation, variable, current)) is not None:
                    steps.append((variable, value))
                    unknown.remove(variable)
                    equations.remove(equation)
                    progress = True
    return steps, equations


def _peel_reported(
    equations: list[Equation], variables: list[sp.Symbol]
) -> tuple[Assignments, list[Equation]]:
    steps: list[tuple[sp.Symbol, sp.Expr]] = []
    equations, current = list(equations), set(variables)
    progress = True
    while progress:
        progress = False
        for variable in variables:
            dated = {symbol(variable.name, offset) for offset in (-1, 0, 1)}
            users = [e for e in equations if e.residual.free_symbols & dated]
            if len(users) == 1 and users[0].residual.has(variable):
                value = _solved_for(users[0], variable, current)
                if value is not None:
                    steps.insert(0, (variable, value))
                    equations.remove(users[0])
                    progress = True
    return tuple(steps), equations


@functools.lru_cache(maxsize=32)
def order_equations(model: Model) -> Structure:
    return arrange(list(model.equations), [symbol(name) for name in model.unknowns])


def arrange(
    equations: list[Equation],
    variables: list[sp.Symbol],
    chosen: tuple[sp.Symbol, ...] = (),
    preferred: tuple[sp.Symbol, ...] = (),
) -> Structure:
    """Order equations in `variables` and `chosen`, which are approximated in any case.

    Where several variables would serve as well as each other, one of `preferred` is approximated.
    """
    current = {*variables, *chosen}
    reported, equations = _peel_reported(equations, variables)
    unknown = current - set(dict(reported))
    kinked = [equation for equation in equations if equation.residual.has(Bound)]
    smooth = [equation for equation in equations if equation not in kinked]
    predetermined, equations = _propagate(smooth, unknown, current)
    equations += kinked
    unknown -= set(dict(predetermined))
    # Left out of the approximation, a bounded variable meets its bound exactly.
    bounded = {item for equation in kinked for item in equation.left}

    def merit(candidate: sp.Symbol) -> tuple[bool, int, int, bool, int]:
        solved = len(_propagate(equations, unknown - {candidate}, current)[0])
        on_right = sum(e.residual.has(candidate) and candidate not in e.left for e in equations)
        defined = any(
            e.left & current == {candidate} and not has_lead(e.residual) for e in equations
        )
        return candidate not in bounded, not defined, solved, candidate in preferred, on_right

    approximated, closed = list(chosen), []
    unknown -= set(chosen)
    while True:
        steps, equations = _propagate(equations, unknown, current)
        closed += steps
        unknown -= set(dict(steps))
        if not unknown:
            break
        approximated.append(max((item for item in variables if item in unknown), key=merit))
        unknown.remove(approximated[-1])
    return Structure(
        tuple(predetermined), tuple(approximated), tuple(closed), tuple(equations), reported
    )
