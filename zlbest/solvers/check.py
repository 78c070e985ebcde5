"""What can be said of a model before it is solved globally."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.markov import find_chain
from zlbest.model.symbols import dating, symbol
from zlbest.solvers.choice import choose_method, judge
from zlbest.solvers.linear.first_order import Linear, first_order
from zlbest.solvers.method import Suitability
from zlbest.solvers.steady.state import (
    SteadyState,
    bound_steady_state,
    own_steady_state,
    steady_state_notice,
)
from zlbest.solvers.table import METHODS

_VERDICTS = ("indeterminate", "explosive", "singular")
NO_BOUND = (
    "The model has no bound, so no result has one. Write it with max() or min(), an mcp tag or "
    "occbin_constraints; a second file with the binding regime is not read."
)


@dataclass(frozen=True)
class BoundReport:
    equation: str
    function: str  # "max" or "min", or the name of an OccBin constraint
    margin: float | None  # in the steady state, in the units of the function's arguments


@dataclass(frozen=True)
class Inspection:
    """`failure` says why the model cannot be solved; what it keeps from being known is None."""

    model: str
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    states: tuple[str, ...]
    parameters: dict[str, float]
    bounds: tuple[BoundReport, ...]
    steady_state: dict[str, float] | None = None
    deflation_steady_state: dict[str, float] | None = None
    determinacy: str | None = None
    largest_root: float | None = None
    default_method: str | None = None
    methods: dict[str, Suitability] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    failure: str | None = None


def inspect_model(model: Model, parameters: Mapping[str, float]) -> Inspection:
    """Find the steady states and the first-order solution, and size each method's problem."""
    values = model.calibrate(parameters)[0]
    report = Inspection(
        model=model.name,
        variables=model.variables,
        shocks=model.shocks,
        observables=model.observables,
        states=tuple(_lagged(model, name) for name in model.states),
        parameters=dict(zip(model.parameter_names, values.tolist(), strict=True)),
        bounds=_bounds(model, None),
    )
    try:
        own = own_steady_state(model, parameters)
    except SolutionError as failure:
        return replace(report, failure=str(failure))
    report = replace(report, steady_state=_named(model, own), bounds=_bounds(model, own))
    if len(model.bounds) == 1:
        with contextlib.suppress(SolutionError):
            trapped = bound_steady_state(model, own)
            report = replace(report, deflation_steady_state=_named(model, trapped))

    notes = _notes(model, own, parameters)
    try:
        linear = first_order(model, own)
        report = replace(report, determinacy="determinate", largest_root=linear.largest_root)
        notes += _solution_notes(model, linear)
        wandering = tuple(n for n, w in zip(model.variables, linear.wanders, strict=False) if w)
        if linear.has_unit_root:
            notes.append(
                f"The solution has a unit root, which leaves {', '.join(wandering) or 'a state'} "
                "with no mean and no standard deviation."
            )
    except SolutionError as failure:
        verdict = failure.reason if failure.reason in _VERDICTS else None
        report = replace(report, determinacy=verdict)
        if find_chain(model) is None:
            return replace(report, notes=tuple(notes), failure=str(failure))
    try:
        report = replace(report, default_method=choose_method(model, "targeted", None, own))
    except InputError as refusal:
        notes.append(f"There is no default method. {refusal}.")
    return replace(
        report,
        methods={method: judge(model, own, method) for method in METHODS},
        notes=tuple(notes),
    )


def _named(model: Model, point: SteadyState) -> dict[str, float]:
    return dict(zip(model.variables, point.values.tolist(), strict=False))


def _lagged(model: Model, name: str) -> str:
    """A state as the file would write it: an auxiliary one may be x(-3), or an expectation."""
    offset = -1
    while name in model.auxiliary:
        definitions = model.equations[len(model.variables) :]
        equation = next(item for item in definitions if symbol(name) in item.left)
        value = symbol(name) - equation.residual
        used = {dating(item)[0] for item in value.free_symbols}
        shocks = [item for item in model.shocks if item in used]
        if shocks and not used & set(model.unknowns):
            value = symbol(shocks[-1])  # the others are those with which it is correlated
        if not value.is_Symbol or dating(value)[1] > 0:
            return f"a past expectation in {equation.label}"
        name, offset = dating(value)[0], offset + dating(value)[1]
    return symbol(name, offset).name


def _bounds(model: Model, own: SteadyState | None) -> tuple[BoundReport, ...]:
    regimes = (BoundReport(item.where, f"regime '{item.name}'", None) for item in model.constraints)
    return tuple(regimes) + tuple(
        BoundReport(
            next(item.label for item in model.equations if item.residual.has(bound)),
            "max" if bound.args[0] == 1 else "min",
            None if own is None else float(own.expansion.margins[k]),
        )
        for k, bound in enumerate(model.bounds)
    )


def _notes(model: Model, own: SteadyState, parameters: Mapping[str, float]) -> list[str]:
    notes = []
    if notice := steady_state_notice(model, own, parameters):
        notes.append(
            f"{notice[0].upper()}{notice[1:]}." if notice.startswith("the") else f"{notice}."
        )
    if not (model.bounds or model.constraints):
        notes.append(NO_BOUND)
    for bound in _bounds(model, own):
        if bound.margin == 0:
            notes.append(
                f"The steady state is exactly on the bound in {bound.equation}, so the bound "
                "binds about half of the time and no spell is sure to end. Check the level of the "
                "bound against the units of the variable."
            )
    if find_chain(model):
        notes.append("The steady state and determinacy are those of the chain's first regime.")
    if not model.observables:
        notes.append("To filter or estimate, name the observables with varobs.")
    elif not model.estimated:
        notes.append("To estimate, give priors in estimated_params or with --prior.")
    values = dict(zip(model.parameter_names, own.constants, strict=False))
    exact = [name for name in model.observables if values[f"stderr_{name}"] == 0]
    if len(exact) > len(model.shocks):
        notes.append(
            f"There are more observables with no measurement error ({', '.join(exact)}) than "
            "shocks; give some an error in the shocks block or with --measurement-sd."
        )
    return notes


def _solution_notes(model: Model, linear: Linear) -> list[str]:
    notes = []
    idle = [name for k, name in enumerate(model.shocks) if not linear.on_shocks[:, k].any()]
    lotteries = {"probability", "guidance_chance"}  # these shocks only decide whether events come
    if idle := [name for name in idle if not lotteries & model.attributes[name].keys()]:
        notes.append(f"No effect at first order (is the stderr zero?): {', '.join(idle)}.")
    return notes
