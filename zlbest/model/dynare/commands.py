"""Dynare's commands: skipped if they leave the model alone, else refused."""

import itertools
import re

from zlbest.model.dynare.native import SPECIAL_VARIABLES, STRINGS, Native, first_word
from zlbest.model.dynare.scanner import Scanner, Statement

_DETREND = "write the model in stationary variables"
_PLANNER = "ramsey_model|ramsey_policy|ramsey_constraints|discretionary_policy|planner_objective"
_REFUSED = {
    "trend_var|log_trend_var": _DETREND,
    "observation_trends|deterministic_trends": "observe growth rates, or detrend the data",
    _PLANNER: "write the planner's first-order conditions as equations",
    "perfect_foresight_with_expectation_errors_setup": "use `shocks(surprise)`",
    "external_function": "zlbest runs no MATLAB; write the function out",
    "initval_file|homotopy_setup": "give the values in the file",
    "change_type|var_remove|model_remove|model_replace|model_options": "edit the model itself",
    "varexobs": "observe a variable that equals the shock",
    "filter_initial_state|heterogeneity_dimension|var_model|pac_model"
    "|trend_component_model|var_expectation_model|pac_target_info": "it would change the results",
}
_REPORTS = re.compile(
    r"steady|check|resid|model_(info|diagnostics|local_variable)|write_latex_\w+|periods|dsample"
    r"|collect_latex_files|unit_root_vars|osr_params|histval_file|set_time|data"
    r"|print_bytecode_\w+|save_params_and_steady_state|occbin_setup|compilation_setup"
    r"|(prior|posterior)_function|dynatype|dynasave|rplot"
    r"|occbin_(graph|write_regimes)|load_params_and_steady_state"
)
# Dynare runs a file from the top, so the model is what stands when the first of these is met.
_COMPUTING = re.compile(
    r"stoch_simul|estimation|simul|perfect_foresight_(setup|solver)|extended_path|identification"
    r"|(conditional_)?forecast|calib_smoother|(\w+_)?shock_decomposition|(dynare_)?sensitivity"
    r"|method_of_moments|osr|occbin_solver|bvar_(density|forecast|irf)|model_comparison"
)
_BLOCKS = re.compile(
    r"epilogue|matched_(moments|irfs|irfs_weights)|(moment|irf)_calibration|shock_groups"
    r"|conditional_forecast_paths|init2shocks|generate_irfs|optim_weights|osr_params_bounds"
)
_KEYWORDS = re.compile(
    r"=|\b(var|varexo|varobs|parameters|model|shocks|initval|estimated_params|stoch_simul"
    r"|estimation)\b"
)
_PRIOR = r"(\w+|(std|corr)\s*\([\w\s,]*\)|\[[\w\s,]*\])\s*\.\s*(prior|subsamples)\s*\("
_SHOWN = 6


class Skipper:
    """Passes over what does not define the model, and words the one notice of it."""

    def __init__(self, scanner: Scanner, native: Native, file: str) -> None:
        self.scanner, self.native, self.file = scanner, native, file
        self.computed: str | None = None  # the first computing command, once it has been met
        self._commands: list[str] = []
        self._late: list[tuple[int, str]] = []
        self.remarks: list[str] = []

    def named(self, word: str, statement: Statement) -> str:
        return f"{word} ({statement.place.within(self.file)})"

    def admits(self, word: str, statement: Statement, until_later: bool = False) -> bool:
        """Whether a statement that sets values is carried out in time to be part of the model.

        One that counts `until_later` may follow the first computing command.
        """
        if self.native.idle:
            return False
        if self.computed and not until_later:
            self._late.append((statement.place.line, self.named(word, statement)))
            return False
        self.native.settle()
        if self.native.verbatim:
            raise statement.error(f"Dynare would not apply {word} inside `verbatim`; move it out")
        if (opening := self.native.undecided) is not None:
            raise opening.error(
                f"MATLAB's `{first_word(opening)}` governs {self.named(word, statement)}, and "
                "zlbest cannot work out its condition; use @#if or @#for"
            )
        return True

    def skip(self, word: str) -> Statement | None:
        """Go past the next statement, and give it if it is a command that Dynare would run."""
        key = "" if self.scanner.sees(r"\w+\s*[=.{]") or word in SPECIAL_VARIABLES else word.lower()
        if self.scanner.sees(_PRIOR):
            cause = "priors written as NAME.prior(...) are not supported; use `estimated_params`"
            raise self.scanner.native().error(cause)
        for names, advice in _REFUSED.items():
            if re.fullmatch(names, key):
                cause = f"'{word}' is not a statement that zlbest supports; {advice}"
                raise self.scanner.native().error(cause)
        if _BLOCKS.fullmatch(key):
            self.scanner.block(opening := self.scanner.statement())
            self._commands.append(self.named(word, opening))
        elif _COMPUTING.fullmatch(key) or (_REPORTS.fullmatch(key) and self._is_command(key)):
            statement = self._checked(key, self.scanner.statement())
            return None if self.native.idle else statement
        else:
            self.native.read(self.scanner.native())
        return None

    def refuse_planner(self) -> None:
        """A planner's model has fewer equations than variables, so it fails before it is named."""
        while (word := self.scanner.peek()) is not None:
            if re.fullmatch(_PLANNER, word):
                self.skip(word)
            self.scanner.native()

    def _is_command(self, key: str) -> bool:
        """Some of Dynare's words are common names in MATLAB too, as in data(1) = 0."""
        return not self.scanner.sees(r"\w+\s*\([^;\n]*\)\s*=") and not (
            self.computed
            and key in ("data", "periods")
            and not self.scanner.sees(r"data\s*\(\w+\s*=")
        )

    def _checked(self, key: str, statement: Statement) -> Statement:
        text = STRINGS.sub("", statement.text)
        if _KEYWORDS.search(_outside_brackets(text.removeprefix(first_word(statement)))):
            raise statement.error(f"syntax error: a semicolon is missing after `{key}`")
        if re.search(r"\bpartial_information\b", text):
            raise statement.error("the option partial_information is not supported")
        return statement

    def passed(self, key: str, statement: Statement, used: bool) -> None:
        """Note a command, which the reader has `used` or not."""
        if not used:
            self._commands.append(self.named(key, statement))
        self.native.reported = True
        if not self.computed and _COMPUTING.fullmatch(key):
            self.native.close()
            self.computed = self.named(key, statement)

    def notice(self) -> str:
        commands = list(dict.fromkeys(self._commands))
        skipped = commands[:_SHOWN]
        if len(commands) > _SHOWN:
            skipped.append(f"{len(commands) - _SHOWN} more commands")
        if matlab := self.native.skipped:
            lines, first = len(set(matlab)), matlab[0].within(self.file)
            skipped.append(
                f"{lines} lines of MATLAB (from {first})" if lines > 1 else f"MATLAB ({first})"
            )
        parts = [f"skipped {', '.join(skipped)}"] if skipped else []
        others = [(x.place.line, self.named(first_word(x), x)) for x in self.native.late]
        if late := [*dict.fromkeys(name for _, name in sorted(self._late + others))]:
            parts.append(
                f"the model is as it stood at {self.computed}, without the later {listed(late)}"
            )
        return "; ".join([*parts, *dict.fromkeys(self.remarks)])


def listed(names: list[str]) -> str:
    more = f" and {len(names) - 2 * _SHOWN} more" if len(names) > 2 * _SHOWN else ""
    return ", ".join(names[: 2 * _SHOWN]) + more


def _outside_brackets(text: str) -> str:
    depths = itertools.accumulate((letter == "(") - (letter == ")") for letter in text)
    return "".join(letter for letter, depth in zip(text, depths, strict=True) if depth <= 0)
