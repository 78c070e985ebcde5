"""Read the equations of a .mod file, and its values as they stand at its first result.

The values stay formulas, so that the model can be solved and estimated at other parameters.
`walk` goes through the whole file in numbers.
"""

import math
import re
from collections import ChainMap
from collections.abc import Container
from typing import Any

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare import declarations, estimated, paths
from zlbest.model.dynare.calibration import ParameterSteps
from zlbest.model.dynare.equations import ModelBlock
from zlbest.model.dynare.expressions import Scope, as_number
from zlbest.model.dynare.instructions import (
    COMPUTING,
    PLANNER,
    SETUPS,
    SIMULATIONS,
    Instruction,
    instructions,
)
from zlbest.model.dynare.native import Native
from zlbest.model.dynare.notices import ONLY_MATLAB, Notice
from zlbest.model.dynare.options import Requests, require_options, saved_values
from zlbest.model.dynare.planner import (
    DISCOUNT,
    POLICY_COMMANDS,
    discount_assignment,
    named_instruments,
)
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.dynare.shocks import Covariance, Steps
from zlbest.model.readings import Reading
from zlbest.model.records import ShockScale
from zlbest.model.side_files import SideFiles
from zlbest.model.source import Line, Place
from zlbest.model.symbols import symbol

# What is not applied, with the one use of the model that it would change and what to do.
_UNREAD = {
    "initval_file": ("calibration", "give the values in `initval`"),
    "varexobs": ("likelihood", "observe a variable that equals the shock"),
    "deterministic_trends": ("likelihood", "use `observation_trends`"),
    "filter_initial_state": ("likelihood", "remove it to start from the stationary distribution"),
    "prior": ("posterior", "give it in `estimated_params`, in place of NAME.prior(...)"),
    "irf_calibration": ("posterior", "remove it to estimate without its restrictions"),
    "moment_calibration": ("posterior", "remove it to estimate without its restrictions"),
}


class Reader:
    """Accumulates what the instructions of one file say; `assembly` makes a Model of it."""

    def __init__(
        self, lines: list[Line], file: str, files: SideFiles, reading: Reading, tags: bool
    ) -> None:
        self.file, self.files, self.reading = file, files, reading
        self.in_order = reading >= Reading.IN_ORDER
        self.scanner = Scanner(lines)
        self.declared = declarations.Declarations()
        names = self.declared.names
        self.variables, self.shocks = names["var"], names["varexo"]
        self.parameters = names["parameters"]
        self.values = ParameterSteps(file, files, self.declared)
        self.native = Native(self.scanner, self.values, self.declared.places, reading)
        self.notice = Notice(file)
        self.temporary: dict[str, Place] = {}  # names that are not declared, but are assigned
        self.taken: Container[str] = ChainMap[str, Any](self.declared.places, self.temporary)
        self.blocks: dict[str, Steps] = {"initval": [], "endval": [], "steady_state_model": []}
        self.equations = ModelBlock(self.declared, file, reading, tags)
        self.covariance = Covariance(self.shocks, self.variables, self.taken)
        self.estimated = estimated.Estimated(self.parameters, self.covariance, self._evaluate)
        self.requests = Requests(reading)
        self.scales: list[ShockScale] = []
        self.trends: dict[str, sp.Expr] = {}
        self.script = f"{file.removesuffix('.mod')}_steadystate.m"
        self.linear = self.settled = False
        self.stale: dict[str, Place] = {}  # parameters that were used after `steady` or `check`
        self.unread: dict[str, str] = {}  # as in Model
        self.scenario: list[Instruction] = []  # what describes the first simulation
        self.planner: list[Instruction] = []  # and what describes optimal policy
        self._sds: dict[str, sp.Expr] = {}
        self._final_means: Steps = []

    def read(self) -> None:
        """Go through the whole file."""
        sequence = instructions(self.scanner, self.declared.places, lambda: self.native.closed)
        for instruction in sequence:
            if PLANNER.fullmatch(instruction.name) and instruction.kind in ("command", "block"):
                self._planner(instruction)
            elif instruction.kind == "declaration":
                self.declared.read(instruction.name, instruction.statement)
            elif instruction.kind != "block" or not self._defines(instruction):
                self._sets_values(instruction)

    def _planner(self, item: Instruction) -> None:
        self.planner.append(item)
        if item.name in POLICY_COMMANDS:
            if DISCOUNT not in self.parameters:
                self.declared.read("parameters", Statement([item.place], f"parameters {DISCOUNT}"))
            if DISCOUNT not in self.values.assigned or "planner_discount" in item.options:
                self._sets_values(discount_assignment(item))
        if COMPUTING.fullmatch(item.name):
            self._sets_values(item)

    def _defines(self, block: Instruction) -> bool:
        """Take in a block that Dynare's preprocessor reads, wherever it stands."""
        require_options(block)
        if block.name == "model":
            self.linear |= "linear" in block.options
            self.equations.read(block.body)
        elif block.name == "occbin_constraints":
            if self.equations.tags:
                self.equations.regimes.read(list(block.body), self.equations.scope)
        elif block.name == "steady_state_model":
            self._values(block, self.blocks[block.name], [])
        else:
            return False
        return True

    def _sets_values(self, instruction: Instruction) -> None:
        """A fault here spares `walk`, which knows the results that the values may depend on."""
        try:
            if instruction.kind == "matlab":
                self._matlab(instruction.statement)
            elif self.native.flow.idle:
                return
            elif instruction.name in _UNREAD and instruction.kind != "assignment":
                self._leave_unread(instruction)
            else:
                getattr(self, f"_{instruction.kind}")(instruction)
        except InputError as problem:
            if self.native.closed:
                raise
            self.unread["calibration"] = str(problem)
            self.native.close()

    def _leave_unread(self, item: Instruction) -> None:
        use, advice = _UNREAD[item.name]
        self.notice.commands.append(item)
        if (self.in_order or item.name.endswith("file")) and not (
            use == "calibration" and self.native.closed
        ):
            cause = f"'{item.name}' is not a statement that zlbest supports; {advice}"
            self.unread.setdefault(use, str(item.statement.error(cause)))

    def _matlab(self, statement: Statement) -> None:
        name = re.match(r"(\w+)\s*=(?!=)", statement.text)
        if name and not (self.native.closed or self.native.flow.idle):
            self.temporary[name[1]] = self.values.unused[name[1]] = statement.place
        self.native.read(statement)

    def _admits(self, instruction: Instruction) -> bool:
        """Whether an instruction that sets values comes in time to be part of the model."""
        if self.native.closed:
            self.notice.late.append(instruction)
            return False
        self.native.settle()
        if self.native.flow.verbatim:
            cause = f"Dynare would not apply {instruction.name} inside `verbatim`; move it out"
            raise instruction.statement.error(cause)
        self.native.flow.require_decided(instruction.within(self.file))
        return True

    @property
    def simulated(self) -> bool:
        """Whether the first deterministic simulation has been met."""
        return bool(self.scenario) and self.scenario[-1].name in SIMULATIONS

    def _describes_scenario(self, instruction: Instruction) -> None:
        self.values.use(word for item in instruction.body for word in re.findall(r"\w+", item.text))
        if self.reading > Reading.EQUATIONS_ONLY and not self.simulated:
            self.scenario.append(instruction)

    def _command(self, command: Instruction) -> None:
        name, is_used = command.name, False
        if name == "load_params_and_steady_state":
            is_used = True
            if self._admits(command):
                self._saved_values(command.statement)
        elif name in (*SETUPS, *SIMULATIONS, "occbin_setup", "periods"):
            is_used = not self.simulated
            self._describes_scenario(command)
        elif self.reading > Reading.EQUATIONS_ONLY:
            is_used = self.requests.command(command, self.native.options)
        is_used |= name in POLICY_COMMANDS
        self.settled |= name in ("steady", "check")
        self.native.reported = True
        if not is_used:
            self.notice.commands.append(command)
        if not self.native.closed and (
            COMPUTING.fullmatch(name) or (name in SETUPS and not self.in_order)
        ):
            self.native.settle()
            self.native.close()
            self.notice.computed = command.within(self.file)
            if self.in_order and name not in SIMULATIONS:
                # To any command but a simulation, `endval` is one more `initval`.
                self.blocks["initval"] = self.blocks["endval"]
                self.values.steps += self._final_means

    def _saved_values(self, statement: Statement) -> None:
        for name, number in saved_values(statement, self.files):
            if name in self.parameters:
                self.values.record([(symbol(name), as_number(number))], statement.place)
            elif name in self.variables:
                for block in ("initval", "endval"):
                    self.blocks[block].append((symbol(name), as_number(number)))
            elif name in self.shocks and (number != 0 or name in self.covariance.means):
                mean = symbol(self.covariance.mean(name))
                self.values.record([(mean, as_number(number))], statement.place)
                self._final_means.append((mean, as_number(number)))

    def _scope(self, statement: Statement, *more: Container[str]) -> Scope:
        def lookup(name: str, _offset: int) -> sp.Expr | None:
            if any(name in names for names in more):
                return symbol(name)
            if name in self.values.assigned and name in self.parameters:
                if self.settled and not self.native.closed:
                    self.stale.setdefault(name, statement.place)
                return symbol(name)
            if name == "pi" and name in self.declared.places:
                raise statement.error("'pi' has no value here")
            return None

        self.values.place = statement.place
        return Scope(statement, lookup, outside=self.values.outside)

    def _evaluate(self, statement: Statement, tree: Any) -> float:
        number = self.values.number(self._scope(statement).build(tree))
        if math.isnan(number):
            raise statement.error("this expression has no real value")
        return number

    def _assignment(self, item: Instruction) -> None:
        name, statement, named = item.name, item.statement, item.within(self.file)
        if not self._admits(item):
            return
        is_matlab = item.after_matlab and self.in_order
        if name not in self.parameters and not is_matlab:
            raise statement.error(f"'{name}' is not a parameter; give its value in `initval`")
        if is_matlab and (name in self.values.assigned or name not in self.parameters):
            self.notice.remarks.append(f"as in Dynare, {named} {ONLY_MATLAB}")
            self.values.carry_out(statement)
            return
        if item.after_matlab:
            cause = f"{named} is set, though Dynare takes that whole line for MATLAB"
            self.notice.remarks.append(cause)
        value = self._scope(statement).build(statement.parse("assignment").children[1])  # type: ignore[arg-type]
        self.values.record([(symbol(name), value)], statement.place)
        self.values.set_variable(name, symbol(name))

    def _block(self, block: Instruction) -> None:
        if block.name in ("initval", "endval"):
            self._initial_values(block)
        elif block.name in ("shocks", "mshocks"):
            self._shocks(block)
        elif block.name == "histval":
            self._describes_scenario(block)
        elif block.name == "homotopy_setup":
            self._homotopy(block)
        elif block.name == "heteroskedastic_shocks":
            if "overwrite" in block.options:
                self.scales.clear()
            self.scales += paths.scales(block.body, self.shocks, self._numbers)
        elif block.name == "observation_trends":
            self.trends |= map(self._trend, block.body)  # type: ignore[arg-type]
        elif block.name in estimated.BLOCKS:
            self.estimated.take(block)
        else:
            self.notice.commands.append(block)

    def _homotopy(self, block: Instruction) -> None:
        if not self.native.closed:
            raise block.statement.error("only `zlbest run` follows `homotopy_setup`")
        self.notice.late.append(block)

    def _trend(self, statement: Statement) -> tuple[str, sp.Expr]:
        tree: Any = statement.parse("value").children[0]
        if tree.data != "call" or len(tree.children) != 2 or tree.children[0] not in self.variables:
            raise statement.error("a trend is `NAME (SLOPE);`, where NAME is a variable")
        slope = self._scope(statement, self.parameters).build(tree.children[1])
        return str(tree.children[0]), slope

    def _initial_values(self, block: Instruction) -> None:
        is_terminal = block.name == "endval"
        is_read = is_terminal and not self.simulated and self.reading > Reading.EQUATIONS_ONLY
        if self.in_order or is_read:
            self._name_means(block)
        if is_terminal:
            self._describes_scenario(block)
        if is_terminal and (
            self.native.closed or not self.in_order or "learnt_in" in block.options
        ):
            return
        if self._admits(block):
            count, means = len(self.blocks["endval"]), Steps()
            self._values(block, self.blocks["endval"], means)
            self._final_means += means
            if not is_terminal:
                self.blocks["initval"] += self.blocks["endval"][count:]
                self.values.record(means, block.place)

    def _name_means(self, block: Instruction) -> None:
        """A shock that any block moves from zero needs a parameter for its mean."""
        for statement in block.body:
            name, _, value = statement.text.partition("=")
            if (name := name.strip(" \t\n+*")) in self.shocks and not _is_zero(value):
                self.covariance.mean(name)

    def _shocks(self, block: Instruction) -> None:
        variances, triples = paths.split_paths(block.body)
        is_path = block.name == "mshocks" or {"surprise", "learnt_in"} & block.options.keys()
        if variances and is_path:
            opening = block.statement.text.strip()
            raise variances[0].error(f"`{opening}` takes only `periods` and `values`")
        if triples:
            self._describes_scenario(block)
        if is_path or not (variances or "overwrite" in block.options):
            return
        entries, in_time = self.covariance.entries(variances), self._admits(block)
        if in_time and "overwrite" in block.options:
            self.values.record(self.covariance.reset(), block.place)
            self._sds.clear()
        given: dict[sp.Symbol, sp.Expr] = {}
        for names, form, statement, tree in entries:
            if in_time:
                given |= self._entry(names, form, statement, tree, entries)
            elif names[0] in self.variables:
                # Measurement errors belong with the priors, which often follow a first simulation.
                self._entry(names, form, statement, tree, entries)
                where = statement.place.within(self.file)
                self.notice.remarks.append(f"the measurement error of {names[0]} ({where}) is read")
            elif self.in_order and len(names) == 2:
                self.covariance.correlation(names[0], names[1], statement)
        self.covariance.correlations |= given

    def _entry(
        self, names: list[str], form: str, statement: Statement, tree: Any, block: list[Any]
    ) -> dict[sp.Symbol, sp.Expr]:
        """Take in an entry of `shocks`, and give the correlation that it sets, if any."""
        steps = self.covariance.assign(names, form, self._scope(statement), tree)
        if self.in_order and len(names) == 1:
            renewed = [set(pair) for pair, *_ in block]
            sds = self._sds
            kept, moved = self.covariance.keep_covariances(
                names[0], lambda n: sds.get(n, 0), renewed
            )
            self.values.record(kept, statement.place)
            self.notice.remarks += [
                f"as in Dynare, the covariance stays on {statement.place.within(self.file)}, so "
                f"{name} changes"
                for name in moved
            ]
            sds[names[0]] = self.values.hold(steps[0][1])
        is_correlation = self.in_order and form == "shock_correlation"
        given = {steps[0][0]: self.values.hold(steps[0][1])} if is_correlation else {}
        self.values.record(steps, statement.place)
        return given

    def _numbers(self, statement: Statement) -> list[float]:
        try:
            tree: Any = statement.parse("value").children[0]
            found = [self._scope(statement, self.parameters).build(tree)]
        except InputError:
            found = self.values.array(statement)
        return [*map(self.values.number, found)]

    def _values(self, block: Instruction, steps: Steps, means: Steps) -> None:
        """Add the assignments of `block` to `steps`, and those of the shocks' means to `means`."""
        known = {*self.parameters, *self.shocks, *(target.name for target, _ in steps)}
        is_guess = block.name != "steady_state_model"
        if is_guess:
            known.update(self.variables)  # zero until they are given
        else:
            known.update(set(named_instruments(self.scanner.text)) & set(self.variables))
        for statement in block.body:
            if statement.text.startswith("["):
                raise statement.error("this calls a MATLAB function, and zlbest runs no MATLAB")
            parts: list[Any] = statement.parse("assignment").children
            name, value = str(parts[0]), self._scope(statement, known).build(parts[1])
            if is_guess and name not in self.variables + self.shocks:
                raise statement.error(f"'{name}' is not a variable")
            if name in self.shocks and (name in self.covariance.means or not value.is_zero):
                if not is_guess:
                    raise statement.error(f"give the mean of the shock '{name}' in `initval`")
                level = self.values.hold(self._from_parameters(value, steps, means))
                means.append((value := symbol(self.covariance.mean(name)), level))
            elif name not in self.declared.places:
                self.temporary.setdefault(name, statement.place)
            steps.append((symbol(name), value))
            known.add(name)

    def _from_parameters(self, value: sp.Expr, earlier: Steps, means: Steps) -> sp.Expr:
        """`value` with the `earlier` assignments of its block in place of variables and shocks."""
        if not any(item.name in self.variables + self.shocks for item in value.free_symbols):
            return value
        known = {symbol(name): sp.S.Zero for name in self.variables + self.shocks}
        known |= dict(self._final_means + means)
        for target, step in earlier:
            known[target] = self.values.hold(step.xreplace(known))
        return value.xreplace(known)


def _is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?[0.]+\s*", text))
