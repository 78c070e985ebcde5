"""What a planner wants, and which part of a model it can move."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import sympy as sp

from zlbest.errors import InputError, ZlbestError
from zlbest.model.compiler.codegen import scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.model import Model
from zlbest.model.symbols import Bound, dating, resolve_bounds, symbol

COMMITMENT, DISCRETION = POLICIES = ("commitment", "discretion")


class Limit(NamedTuple):
    """The planner keeps `slack` at or above zero."""

    name: str
    slack: sp.Expr


@dataclass(frozen=True)
class PlannerProblem:
    """Unless it `is_loss`, the curvature of `objective` says whether less or more is better."""

    policy: str
    objective: sp.Expr
    discount: sp.Expr
    where: str
    limits: tuple[Limit, ...] = ()
    instruments: tuple[str, ...] = ()
    is_loss: bool = False
    heeds_limits: bool = True

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")


class Reach(NamedTuple):
    """The variables that the planner chooses, and the rows of the equations that constrain it."""

    variables: list[str]
    rows: list[int]


def names_in(expressions: Iterable[sp.Expr]) -> set[str]:
    return {dating(item)[0] for value in expressions for item in value.free_symbols}


def within_reach(model: Model, problem: PlannerProblem) -> Reach:
    """Leave out what policy cannot move, and what only reports on the rest.

    Neither changes the answer, but each multiplier could be one more state for a global method.
    """
    _check_count(model, problem)
    used = [names_in([equation.residual]) for equation in model.equations]
    reach = _movable(model, problem, used)
    valued = names_in([problem.objective, *(limit.slack for limit in problem.limits)])
    if not names_in([problem.objective]) & set(reach.variables):
        raise problem.error("policy moves no variable of the planner's objective")
    is_shorter = True
    while is_shorter:
        is_shorter = False
        for name in [name for name in reach.variables if name not in valued]:
            users = [row for row in reach.rows if name in used[row]]
            if not users:
                raise problem.error(f"the planner's objective does not determine '{name}'")
            if len(users) == 1 and _only_reports(model, users[0], name):
                reach.variables.remove(name)
                reach.rows.remove(users[0])
                is_shorter = True
    for equation in (model.equations[row] for row in reach.rows):
        if equation.residual.has(Bound):
            raise problem.error(
                f"{equation.label} has a max, min or `mcp`, at which the planner's conditions have "
                "no derivative; give the planner's bounds in `ramsey_constraints`"
            )
    return reach


def _check_count(model: Model, problem: PlannerProblem) -> None:
    free, named = len(model.unknowns) - len(model.equations), len(problem.instruments)
    counts = f"{len(model.variables) - free} equations for {len(model.variables)} variables"
    if free < 1:
        raise problem.error(f"{counts} leave the planner no instrument; remove the policy rule")
    if named and named != free:
        cause = f"{counts} leave the planner {free} instrument(s), but `instruments` names {named}"
        raise problem.error(cause)
    if model.constraints:
        raise problem.error("a planner cannot take OccBin's regimes; use `ramsey_constraints`")


def _movable(model: Model, problem: PlannerProblem, used: list[set[str]]) -> Reach:
    """The underdetermined block of the Dulmage-Mendelsohn decomposition."""
    incidence = np.array([[name in names for name in model.unknowns] for names in used])
    graph = scipy.sparse.csr_matrix(incidence)
    partner = scipy.sparse.csgraph.maximum_bipartite_matching(graph, perm_type="column")
    if (partner < 0).any():
        label = model.equations[int(partner.argmin())].label
        raise problem.error(f"{label} has no variable left to determine")
    columns = np.ones(len(model.unknowns), bool)
    columns[partner] = False
    while not columns[partner[rows := incidence[:, columns].any(axis=1)]].all():
        columns[partner[rows]] = True
    names = [name for name, moves in zip(model.unknowns, columns, strict=True) if moves]
    return Reach(names, np.flatnonzero(rows).tolist())


def _only_reports(model: Model, row: int, name: str) -> bool:
    """Whether the one equation that has `name` leaves the other variables free.

    It does not if `name` would explode by itself, as debt does: policy must then hold it in check.
    """
    residual = model.equations[row].residual
    dates = [at for at in (-1, 1) if residual.has(symbol(name, at))]
    if len(dates) == 2 or not residual.has(symbol(name)):
        return False
    if not dates:
        return True
    smooth = resolve_bounds(residual)
    root = smooth.diff(symbol(name, dates[0])) / smooth.diff(symbol(name))
    if not root.is_Number:
        try:
            parameters, guess = model.calibrate({})
        except ZlbestError:
            return False
        point = np.concatenate([parameters, np.tile(guess, 4), np.zeros(len(model.shocks))])
        root = scalar_function(Program(), [*model.constants, *model.arguments], [root])(point)[0]
    size = abs(float(root))
    return size < 1 or (size == 1 and dates == [-1])
