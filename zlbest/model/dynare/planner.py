"""The statements that describe a planner, and the same from a caller's words."""

import json
import re
from dataclasses import replace
from typing import Any

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare.equations import ModelBlock
from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.scanner import Statement
from zlbest.model.edits import add_edit
from zlbest.model.model import Model
from zlbest.model.planner.conditions import with_planner
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.planner.problem import COMMITMENT, DISCRETION, Limit, PlannerProblem, names_in
from zlbest.model.planner.rule import without_rule
from zlbest.model.source import Place
from zlbest.model.symbols import Expectation, dating, shift, symbol

DISCOUNT = "optimal_policy_discount_factor"  # the parameter that Dynare declares
POLICY_EDIT = "policy "
POLICY_COMMANDS = {
    "ramsey_model": COMMITMENT,
    "ramsey_policy": COMMITMENT,
    "discretionary_policy": DISCRETION,
}
_INSTRUMENTS = re.compile(r"\binstruments\s*=\s*\(([\w\s,]*)\)")
_USUAL_DISCOUNTS = (DISCOUNT, "beta", "betta", "BETA", "BETTA")


def named_instruments(text: str) -> list[str]:
    """Those that a file's commands name; `steady_state_model` may use them."""
    return re.findall(r"\w+", " ".join(_INSTRUMENTS.findall(text)))


def discount_assignment(command: Instruction) -> Instruction:
    """What the option planner_discount stands for."""
    text = f"{DISCOUNT} = {command.options.get('planner_discount', '1')}"
    return Instruction("assignment", DISCOUNT, replace(command.statement, text=text))


def file_planner(model: Model, statements: list[Instruction], block: ModelBlock) -> Model:
    """The model with the conditions of the planner that its file describes."""
    commands = [item for item in statements if item.name in POLICY_COMMANDS]
    objectives = [item.statement for item in statements if item.name == "planner_objective"]
    if not commands:
        cause = f"`{statements[0].name}` needs `ramsey_model` or `discretionary_policy`"
        raise statements[0].statement.error(cause)
    first = commands[0]
    if not objectives:
        cause = f"`{first.name}` needs an objective, such as `planner_objective pi^2 + x^2;`"
        raise first.statement.error(cause)
    if len(objectives) > 1:
        raise objectives[1].error("a file may have one `planner_objective`")
    for other in commands:
        if POLICY_COMMANDS[other.name] != POLICY_COMMANDS[first.name]:
            raise other.statement.error("a file may ask for commitment or discretion, not both")
    early = set(block.declared.names["predetermined_variables"])

    def read(statement: Statement, text: str) -> sp.Expr:
        return shift(_built(block.scope(replace(statement, text=text))), -1, early)

    objective = read(objectives[0], objectives[0].text[len("planner_objective") :])
    instruments = re.findall(r"\w+", first.options.get("instruments", ""))
    for name in set(instruments) - set(model.variables):
        raise first.statement.error(f"the instrument '{name}' is not a variable")
    limits = list[Limit]()
    for statement in (x for item in statements for x in item.body):
        name, *rest = (part.strip() for part in re.split("([<>])=?", statement.text))
        if len(rest) != 2 or name not in model.variables:
            raise statement.error("a constraint is `VARIABLE > LIMIT;` or `VARIABLE < LIMIT;`")
        if names_in([limit := read(statement, rest[1])]) & {*model.unknowns, *model.shocks}:
            raise statement.error("the limit may have only numbers and parameters")
        repeats = sum(item.name.rstrip("_") == name.rstrip("_") for item in limits)
        slack = symbol(name) - limit if rest[0] == ">" else limit - symbol(name)
        limits.append(Limit(name + "_" * repeats, slack))
    problem = PlannerProblem(
        POLICY_COMMANDS[first.name],
        _checked(objective, model, str(objectives[0].place)),
        symbol(DISCOUNT),
        str(first.place),
        tuple(limits),
        tuple(instruments),
        heeds_limits=block.tags,
    )
    if limits:
        model = replace(model, tagged=True, has_mcp=True)
    return with_planner(model, problem)


def _built(scope: Scope) -> sp.Expr:
    tree: Any = scope.statement.parse("value").children[0]
    return scope.build(tree)


def _checked(objective: sp.Expr, model: Model, where: str) -> sp.Expr:
    for name, offset in sorted(map(dating, objective.free_symbols)):
        if name in model.shocks or offset not in (0, -1) or objective.has(Expectation):
            raise InputError(
                f"{where}: an objective may have parameters, variables and their first lags; "
                f"define a variable for the term in '{name}'"
            )
    return objective


def _expression(model: Model, text: str, what: str, dynamic: tuple[str, ...]) -> sp.Expr:
    def lookup(name: str, offset: int) -> sp.Expr | None:
        return symbol(name, offset) if name in (*dynamic, *model.parameter_names) else None

    if not isinstance(text, str):
        raise InputError(f"{model.name}: the {what} must be an expression, as text")
    statement = Statement([Place(what, 1)], " ".join(text.split()))
    try:
        return _built(Scope(statement, lookup, frozenset(dynamic)))
    except InputError as problem:
        cause = str(problem).removeprefix(f"{statement.place}: ")
        raise InputError(f"{model.name}: in the {what}, {cause}") from None


def read_loss(model: Model, text: str | None) -> sp.Expr:
    """A caller's loss; by default the file's objective, or minus its utility."""
    if text is not None:
        return _checked(_expression(model, text, "loss", model.variables), model, model.name)
    if isinstance(model, PlannedModel):
        return model.problem.objective
    if (utility := model.find_role("utility")) in model.variables:
        return -symbol(utility)
    raise InputError(
        f"{model.name}: give a loss, such as 'pi^2 + 0.25*x^2', or mark a variable (role='utility')"
    )


def read_discount(model: Model, text: str | float | None) -> sp.Expr:
    """A caller's discount factor; by default the planner's, or the parameter that is one."""
    if text is None and isinstance(model, PlannedModel):
        return model.problem.discount
    if text is None:
        known = (model.find_role("discount_factor"), *_USUAL_DISCOUNTS)
        if (text := next((x for x in known if x in model.parameter_names), None)) is None:
            raise InputError(f"{model.name}: give the discount factor; no parameter is named beta")
    found = _expression(model, str(text), "discount factor", ())
    if found.is_Number and not 0 < found <= 1:
        raise InputError(f"{model.name}: the discount factor {text} is outside (0, 1]")
    return found


def policy_edit(policy: str, loss: str | None, discount: str | None, instrument: str | None) -> str:
    """The edit that `apply_policy` carries out."""
    return POLICY_EDIT + json.dumps([policy, loss, discount, instrument])


def apply_policy(model: Model, edit: str) -> Model:
    """The model with a planner in place of its rule, or of the planner that it had."""
    policy, loss, discount, instrument = json.loads(edit.removeprefix(POLICY_EDIT))
    if model.in_logs:
        raise InputError(f"{model.name}: `loglinear` cannot take a planner's multipliers")
    if isinstance(model, PlannedModel):
        private, known = replace(model.private, tagged=False, has_mcp=False), model.problem
        kept = ("notice", "remarks", "defines", "starting_values", "estimation", "folder")
        private = replace(private, **{name: getattr(model, name) for name in kept})
    else:
        private, limits = without_rule(model, instrument)
        known = PlannerProblem(policy, sp.S.Zero, sp.S.One, model.name, limits, is_loss=True)
    problem = replace(
        known,
        policy=policy,
        objective=read_loss(model if loss is None else private, loss),
        discount=read_discount(model, discount),
        is_loss=known.is_loss or loss is not None,
    )
    return with_planner(replace(private, text=add_edit(model.text, edit)), problem)
