"""A .mod file as a sequence of instructions, told apart as Dynare's preprocessor does."""

import itertools
import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from zlbest.model.dynare.declarations import KINDS
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.source import Place

# Assigned to, these set the model: `vcov` is the covariance of the shocks in Dynare++.
SPECIAL_VARIABLES = ("M_", "oo_", "Sigma_e", "vcov")
STRINGS = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*\"""")

PLANNER = re.compile(
    r"ramsey_model|ramsey_policy|ramsey_constraints|discretionary_policy|planner_objective"
)
SETUPS = ("perfect_foresight_setup", "perfect_foresight_with_expectation_errors_setup")
SIMULATIONS: tuple[str, ...] = ("simul", "perfect_foresight_solver", "occbin_solver")
SIMULATIONS += ("perfect_foresight_with_expectation_errors_solver",)
# The commands that give results. `load_model` gives the model as it stands at the first of them.
COMPUTING = re.compile(
    "|".join(SIMULATIONS) + r"|stoch_simul|estimation|extended_path|identification|osr"
    r"|(conditional_)?forecast|calib_smoother|(?!plot_|squeeze_)(\w+_)?shock_decomposition"
    r"|(dynare_)?sensitivity|method_of_moments|bvar_(density|forecast|irf)|model_comparison"
    r"|ramsey_policy|discretionary_policy|evaluate_planner_objective"
    r"|initial_condition_decomposition"
)
# These leave other parameters or initial values behind them.
CHANGE_VALUES: tuple[str, ...] = (
    "estimation",
    "osr",
    "method_of_moments",
    "identification",
    "smoother2histval",
)
CHANGE_VALUES += ("histval_file", "initval_file")
# These print, draw or save what Dynare holds.
OUTPUT = re.compile(
    r"model_(info|diagnostics|local_variable)|write_latex_\w+|collect_latex_files|dynatype"
    r"|print_bytecode_\w+|save_params_and_steady_state|compilation_setup|dynasave|rplot"
    r"|(prior|posterior)_function|occbin_(graph|write_regimes)|set_time|dsample"
    r"|(plot|squeeze)_shock_decomposition"
)
_OTHER_COMMANDS = re.compile(
    "|".join(SETUPS) + r"|steady|check|resid|periods|unit_root_vars|osr_params|data|occbin_setup"
    r"|(histval|initval)_file|load_params_and_steady_state|smoother2histval|varexobs"
    r"|ramsey_model|planner_objective|plot_conditional_forecast"
)
_BLOCKS = re.compile(
    r"model|steady_state_model|occbin_constraints|estimated_params(_init|_bounds|_remove)?"
    r"|(init|end|hist)val|(m|heteroskedastic_)?shocks|(observation|deterministic)_trends|epilogue"
    r"|matched_(moments|irfs|irfs_weights)|(moment|irf)_calibration|shock_groups|init2shocks"
    r"|conditional_forecast_paths|generate_irfs|optim_weights|osr_params_bounds|homotopy_setup"
    r"|filter_initial_state|ramsey_constraints"
)
# These change the equations themselves, so nothing in the file can be computed without them.
_REFUSED = {
    "trend_var|log_trend_var": "write the model in stationary variables",
    "external_function": "zlbest runs no MATLAB; write the function out",
    "change_type|var_remove|model_remove|model_replace|model_options": "edit the model itself",
    "heterogeneity_dimension|var_model|pac_model|trend_component_model|var_expectation_model"
    "|pac_target_info": "it would change the results",
}
_KEYWORDS = re.compile(
    r"=|\b(var|varexo|varobs|parameters|model|shocks|initval|estimated_params|stoch_simul"
    r"|estimation)\b"
)
_PRIOR = r"(\w+|(std|corr)\s*\([\w\s,]*\)|\[[\w\s,]*\])\s*\.\s*(prior|subsamples)\s*\("
_PIECE = re.compile(r"""'[^'\n]*'|"[^"\n]*"|.""", re.DOTALL)


@dataclass(frozen=True)
class Instruction:
    """One statement, or one block with its `body`.

    An "assignment" is to a declared name. Any other is "matlab". `options` are by lower-case name,
    with "" for one that has no value, and `variables` are those listed after a command.
    """

    kind: Literal["declaration", "assignment", "block", "command", "matlab"]
    name: str
    statement: Statement
    options: Mapping[str, str] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    body: tuple[Statement, ...] = ()
    after_matlab: bool = False  # Dynare hands the rest of a line to MATLAB, unread

    @property
    def place(self) -> Place:
        return self.statement.place

    def within(self, file: str) -> str:
        """Its name and line, for a message that has named `file` already."""
        return f"{self.name} ({self.place.within(file)})"


def instructions(
    scanner: Scanner, declared: Container[str], is_matlab: Callable[[], bool] = lambda: False
) -> Iterator[Instruction]:
    """What follows the cursor, which the caller may move back between two instructions.

    While `is_matlab()`, an assignment to a declared name may end with its line.
    """
    matlab_row = -1
    while (word := scanner.peek()) is not None:
        key, after_matlab = word.lower(), scanner.row == matlab_row
        is_variable = word in SPECIAL_VARIABLES or scanner.sees(r"\w+\s*(=|[.{]|\([^;\n]*\)\s*=)")
        if scanner.sees(r"\w+\s*=(?!=)") and word in declared:
            statement = scanner.native() if after_matlab or is_matlab() else scanner.statement()
            yield Instruction("assignment", word, statement, after_matlab=after_matlab)
        elif key in KINDS and not scanner.sees(r"\w+\s*="):
            yield Instruction("declaration", key, scanner.statement())
        elif _BLOCKS.fullmatch(key) and not scanner.sees(r"\w+(\s*=|[.{])"):
            yield _block(key, scanner)
        elif scanner.sees(_PRIOR):
            yield Instruction("command", "prior", scanner.statement())
        elif not is_variable and _is_command(key, scanner):
            yield _command(key, scanner.native() if after_matlab else scanner.statement())
        else:
            for names, advice in _REFUSED.items():
                if not is_variable and re.fullmatch(names, key):
                    cause = f"'{word}' is not a statement that zlbest supports; {advice}"
                    raise scanner.native().error(cause)
            row, statement = scanner.row, scanner.native()
            matlab_row = row + statement.text.count("\n")
            yield Instruction("matlab", first_word(statement), statement)


def _is_command(key: str, scanner: Scanner) -> bool:
    """Two of Dynare's words are common names in MATLAB too."""
    if key in ("data", "periods"):
        return scanner.sees(r"(?i)data\s*\(\s*\w+\s*=|periods\s+[0-9]")
    return any(words.fullmatch(key) for words in (COMPUTING, OUTPUT, _OTHER_COMMANDS))


def _block(name: str, scanner: Scanner) -> Instruction:
    opening = scanner.statement()
    header = re.fullmatch(r"\w+\s*(?:\((.*)\))?\s*", opening.text, re.DOTALL)
    if header is None or (name == "model" and re.search(r"\n\s*\(", opening.text)):
        raise opening.error(f"syntax error: a semicolon is missing after `{name}`")
    return Instruction("block", name, opening, _options(opening), (), (*scanner.block(opening),))


def _command(name: str, statement: Statement) -> Instruction:
    text = STRINGS.sub("", statement.text).removeprefix(first_word(statement))
    depths = itertools.accumulate((letter == "(") - (letter == ")") for letter in text)
    rest = "".join(letter for letter, depth in zip(text, depths, strict=True) if depth <= 0)
    if _KEYWORDS.search(rest):
        raise statement.error(f"syntax error: a semicolon is missing after `{name}`")
    if re.search(r"\bpartial_information\b", text):
        raise statement.error("the option partial_information is not supported")
    variables = tuple(dict.fromkeys(re.findall(r"\w+", rest)))
    return Instruction("command", name, statement, _options(statement), variables)


def _options(statement: Statement) -> dict[str, str]:
    opening = re.match(r"\w+\s*\(", statement.text)
    items, depth = [""], 0
    for piece in _PIECE.findall(statement.text[opening.end() :]) if opening else ():
        depth += (piece in "([") - (piece in ")]")
        if depth < 0:
            break
        if piece == "," and depth == 0:
            items.append("")
        else:
            items[-1] += piece
    pairs = (item.partition("=") for item in items if item.strip())
    return {name.strip().lower(): value.strip().strip("'\"") for name, _, value in pairs}


def first_word(statement: Statement) -> str:
    word = re.match(r"\w{1,40}", statement.text)
    return word[0] if word else statement.text[:1] or ","
