"""Make a Model of what a file has said."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy as sp

from zlbest.errors import InputError, SolutionError
from zlbest.matlab.values import loosely
from zlbest.model.dynare.differences import differences
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.notices import listed
from zlbest.model.dynare.options import whole_option, with_mode
from zlbest.model.dynare.planner import file_planner
from zlbest.model.dynare.reader import Reader
from zlbest.model.dynare.shocks import Steps
from zlbest.model.dynare.steady_script import SteadyStateScript
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.logarithms import in_logarithms, real_logarithms
from zlbest.model.model import Model
from zlbest.model.orientation import orient_bounds
from zlbest.model.readings import Reading
from zlbest.model.records import EstimationOptions, Scenario
from zlbest.model.side_files import SideFiles
from zlbest.model.source import Line
from zlbest.model.symbols import symbol
from zlbest.model.timing import resting_values

_CHECK_AHEAD = 200  # Dynare's default for OccBin
_DATA = re.compile(r"(?i)\bdatafile\b|\bdata\s*\([^;]*\b(file|series)\s*=|\bdataset_\s*=")


def read_model(
    lines: list[Line], file: str, files: SideFiles, reading: Reading, tags: bool = True
) -> Model:
    """The model in the `lines` of `file`, with no text yet; see `ModelBlock` for `tags`."""
    with loosely(reading < Reading.IN_ORDER):
        reader = Reader(lines, file, files, reading, tags)
        try:
            reader.read()
            model = _with_script(_assemble(reader), reader)
        except InputError as problem:
            # The first fault is the likely cause of the others.
            raise InputError(reader.unread.get("calibration", str(problem))) from None
    model = replace(model, starting_values=_starting_values(reader))
    if reading is Reading.EQUATIONS_ONLY and not reader.planner:
        return model
    model = real_logarithms(model)
    if reader.planner:
        model = file_planner(model, reader.planner, reader.equations)
    model = orient_bounds(model)
    remarks, requests = reader.notice.remarks, reader.requests
    if requests.loglinear:
        model = in_logarithms(model)
        remarks.append("under `loglinear`, every variable stands for its logarithm")
    remarks += requests.remarks + differences(model, reader)
    reader.notice.lasting += reader.equations.regimes.remarks
    notice, lasting = reader.notice.text(reader.native), tuple(reader.notice.lasting)
    return replace(model, notice=notice, remarks=lasting)


def _assemble(reader: Reader) -> Model:
    values, covariance = reader.values, reader.covariance
    system = reader.equations.system(has_planner=bool(reader.planner))
    observables, scaled = reader.declared.names["varobs"], covariance.loadings()
    extra = covariance.parameters(observables)
    episodes = [item for item in reader.shocks if "lasts" in reader.declared.attributes[item]]
    for name in (*extra, *(f"stderr_{item}" for item in episodes)):
        if name in reader.taken:
            place = (reader.temporary | reader.declared.places)[name]
            raise place.error(f"zlbest gives the name '{name}' to an entry of `shocks`; rename it")
    _from_matlab(reader)
    calibration = (
        *((symbol(name), sp.S.Zero) for name in extra),
        *values.steps,
        *_from_priors(reader),
        *covariance.covariances.items(),
    )
    residuals = [equation.residual.xreplace(scaled) for equation in system.equations]
    slack = {constraint.flag: sp.S.Zero for constraint in system.constraints}
    means = [(symbol(shock), symbol(mean)) for shock, mean in covariance.means.items()]
    closed_form = reader.blocks["steady_state_model"]
    units = {covariance.sds[name]: 1.0 for name in reader.shocks if name not in episodes}
    return Model(
        name=Path(reader.file).stem,
        text="",
        variables=tuple(reader.variables),
        shocks=tuple(reader.shocks),
        observables=tuple(observables),
        parameter_names=(*reader.parameters, *extra, *(t.name for t, _ in covariance.factors)),
        auxiliary=tuple(system.auxiliary),
        equations=tuple(
            replace(equation, residual=residual.xreplace(slack))
            for equation, residual in zip(system.equations, residuals, strict=True)
        ),
        calibration=calibration,
        steady_state_model=(*closed_form, *covariance.factors, *resting_values(system.auxiliary)),
        initial_values=(*means, *reader.blocks["initval"]),
        linear=reader.linear,
        estimated=tuple(reader.estimated.entries.values()),
        attributes=reader.declared.attributes,
        ranges=reader.declared.ranges | extra,
        places={name: str(x) for name, x in (reader.declared.places | values.assigned).items()},
        steady_state_given=bool(closed_form),
        constraints=tuple(system.constraints),
        regime_residuals=tuple(residuals) if slack else (),
        scenario=_scenario(reader.scenario),
        estimation=_estimation(reader),
        shock_scales=tuple(reader.scales),
        auxiliary_values=tuple(system.auxiliary.values()),
        shock_means=dict(covariance.means),
        shock_sds=dict(covariance.sds),
        correlations=dict(covariance.pairs),
        declared_parameters=tuple(reader.parameters),
        unit_shocks=units | dict.fromkeys(covariance.pairs.values(), 0.0),
        unchecked_steady_state=reader.requests.unchecked,
        trends=reader.trends,
        tagged=reader.equations.tagged,
        has_mcp=reader.equations.has_mcp,
        has_diff=reader.equations.has_diff,
        unread=_unread(reader),
        pinned=tuple(values.pinned),
    )


def _from_matlab(reader: Reader) -> None:
    """A parameter that is assigned only before its declaration is a MATLAB variable to Dynare."""
    values, remarks = reader.values, reader.notice.remarks
    early = [n for n in reader.parameters if n in reader.temporary and n not in values.assigned]
    for name in early:
        found = values.base.get(name)
        if isinstance(found, np.ndarray) and found.size == 1:
            values.record([(symbol(name), values.hold(found.item()))], reader.temporary[name])
            remarks.append(f"{name} is set before it is declared, which Dynare would overlook")
    if idle := sorted(values.unused.keys() - set(reader.parameters)):
        names = [f"{name} ({values.unused[name].within(reader.file)})" for name in idle]
        remarks.append(f"set, but neither a parameter nor used: {listed(names)}")


def _from_priors(reader: Reader) -> Steps:
    """Values for the estimated parameters that the file gives none."""
    given = {*reader.values.assigned, *(t.name for t, _ in reader.blocks["steady_state_model"])}
    given.update(target.name for target in reader.covariance.covariances)
    starts = reader.estimated.starts
    names = [n for n in reader.estimated.entries if n not in given and math.isfinite(starts[n])]
    if names:
        reader.notice.remarks.append(f"`estimated_params` gives the value of {listed(names)}")
    return [(symbol(name), sp.Float(starts[name])) for name in names]


def _starting_values(reader: Reader) -> dict[str, float]:
    estimated, values = reader.estimated, reader.values
    starts = {name: estimated.starts[name] for name in estimated.entries}
    if estimated.use_calibration:
        values.record(list(reader.covariance.covariances.items()), values.place)
        for name in (starts.keys() & values.assigned.keys()) - estimated.initialised:
            starts[name] = values.number(symbol(name))
    return {name: value for name, value in starts.items() if math.isfinite(value)}


def _estimation(reader: Reader) -> EstimationOptions | None:
    options = reader.requests.estimation
    if options is None:
        return None
    if options.unapplied:
        named = listed(list(options.unapplied))
        reader.notice.remarks.append(f"of the options of `estimation`, not applied: {named}")
    return with_mode(options, reader.files, reader.estimated.dynare_names())


def _scenario(described: list[Instruction]) -> Scenario | None:
    if not {item.name for item in described} - {"periods", "occbin_setup"}:
        return None
    ahead = _CHECK_AHEAD
    for item in described:
        if (name := "simul_check_ahead_periods") in item.options:
            ahead = whole_option(item.options, name, item.statement, 1, MAX_PERIODS)
    return Scenario(ahead)


def _unread(reader: Reader) -> dict[str, str]:
    unread, restrictions = reader.unread, f"{Path(reader.file).stem}_prior_restrictions.m"
    if reader.in_order and reader.files.has(restrictions):
        reader.files.text(restrictions)  # a stored text must know of it too
        unread.setdefault(
            "posterior",
            f"{reader.file}: Dynare would add {restrictions} to the prior, which zlbest does not "
            "support; remove it to estimate without it",
        )
    if reader.in_order and (found := _DATA.search(reader.scanner.text)):
        place = reader.scanner.places[reader.scanner.text.count("\n", 0, found.start())]
        cause = "the file names data here, in a way that zlbest does not follow; give the data"
        unread["bundled data"] = str(place.error(cause))
    return unread


def _with_script(model: Model, reader: Reader) -> Model:
    """The script is tried once, which finds its faults, its files and the parameters it sets."""
    if not reader.files.has(reader.script):
        return model
    reader.files.text(reader.script)
    if model.steady_state_given:
        reader.notice.lasting.append(f"as in Dynare, {reader.script} replaces steady_state_model")
        kept = model.steady_state_model[len(reader.blocks["steady_state_model"]) :]
        model = replace(model, steady_state_model=kept)
    names = model.variables, model.shocks, tuple(reader.parameters)
    script = SteadyStateScript(reader.script, reader.files, *names, not reader.in_order)
    model = replace(model, script=script, steady_state_given=True)
    try:
        return replace(model, script_sets=model.set_by_script())
    except SolutionError:  # other values of the parameters may have a steady state
        return model
    except InputError:
        if "calibration" in reader.unread:
            return model
        raise
