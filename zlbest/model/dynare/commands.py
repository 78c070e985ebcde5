"""Dynare's commands and native MATLAB: skipped if they leave the model alone, else refused."""

import itertools
import re
from collections.abc import Container

from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.source import Place

_WRITE_A_BOUND = "write the bound with max or min in its equation"
_DETREND = "write the model in stationary variables"
_USE_AN_EXPERIMENT = "give a path of shocks or a new parameter value as an experiment in a recipe"
_PLANNER = "ramsey_model|ramsey_policy|ramsey_constraints|discretionary_policy|planner_objective"
_REFUSED = {
    "occbin_constraints": _WRITE_A_BOUND,
    "trend_var|log_trend_var": _DETREND,
    "observation_trends|deterministic_trends": "observe growth rates, or detrend the data",
    _PLANNER: "write the planner's first-order conditions as equations",
    "varexo_det|mshocks|endval|perfect_foresight_with_expectation_errors_setup": _USE_AN_EXPERIMENT,
    "external_function": "zlbest runs no MATLAB; write the function out",
    "load_params_and_steady_state|initval_file|homotopy_setup": "give the values in the file",
    "change_type|var_remove|model_remove|model_replace|model_options": "edit the model itself",
    "varexobs": "observe a variable that equals the shock",
    "heteroskedastic_shocks|filter_initial_state|heterogeneity_dimension|var_model|pac_model"
    "|trend_component_model|var_expectation_model|pac_target_info": "it would change the results",
}
_REFUSED_TAGS = {
    **dict.fromkeys(("mcp", "bind", "relax"), _WRITE_A_BOUND),
    **dict.fromkeys(("static", "dynamic"), "give the steady state in `steady_state_model`"),
}
_REPORTS = re.compile(
    r"steady|check|resid|model_(info|diagnostics|local_variable)|write_latex_\w+|periods|dsample"
    r"|collect_latex_files|unit_root_vars|osr_params|histval_file|set_time|data"
    r"|print_bytecode_\w+|save_params_and_steady_state|occbin_setup|compilation_setup"
    r"|(prior|posterior)_function|dynatype|dynasave|rplot"
)
# Dynare runs a file from the top, so the model is what stands when the first of these is met.
_COMPUTING = re.compile(
    r"stoch_simul|estimation|simul|perfect_foresight_(setup|solver)|extended_path|identification"
    r"|(conditional_)?forecast|calib_smoother|(\w+_)?shock_decomposition|(dynare_)?sensitivity"
    r"|method_of_moments|osr|occbin_solver|bvar_(density|forecast|irf)|model_comparison"
)
_BLOCKS = re.compile(
    r"histval|epilogue|matched_(moments|irfs|irfs_weights)|(moment|irf)_calibration|shock_groups"
    r"|conditional_forecast_paths|init2shocks|generate_irfs|optim_weights|osr_params_bounds"
)
# Options of a skipped command that make Dynare's figures differ from ours.
_NOTABLE_OPTIONS = re.compile(r"\b(loglinear|prefilter(?!\s*=\s*0)|presample|dsge_var)\b", re.I)
_KEYWORDS = re.compile(
    r"=|\b(var|varexo|varobs|parameters|model|shocks|initval|estimated_params|stoch_simul"
    r"|estimation)\b"
)

# Assigned to, these set the model: `vcov` is the covariance of the shocks in Dynare++.
SPECIAL_VARIABLES = ("M_", "oo_", "Sigma_e", "vcov")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_HARMLESS = re.compile(
    r"close|clear|clearvars|clc|clf|disp|display|fprintf|addpath|rmpath|tic|toc|warning|format|rng"
    r"|more|pkg|diary|save|mkdir|pause|figure|plot|subplot|title|[xy]label|legend|hold|grid|axis"
    r"|set_dynare_seed|error|assert|options_|else|elseif|case|otherwise|catch|break|continue"
)
_CHANGES = re.compile(
    r"\b(set_param_value|set_shock_stderr_value|set_all_parameters|load|eval|evalin|assignin|run)\b"
    rf"(?!\s*=)|^({'|'.join(SPECIAL_VARIABLES)})\b"
)
_STRINGS = re.compile(r"""'[^'\n]*'|"[^"\n]*\"""")
_PRIOR = r"(\w+|(std|corr)\s*\([\w\s,]*\)|\[[\w\s,]*\])\s*\.\s*(prior|subsamples)\s*\("
_SHOWN = 6


def refuse_tags(tags: Container[str], statement: Statement) -> None:
    for tag, advice in _REFUSED_TAGS.items():
        if tag in tags:
            raise statement.error(f"the tag '{tag}' is not supported; {advice}")


class Skipper:
    """Passes over what does not define the model, and words the one notice of it."""

    def __init__(self, scanner: Scanner, file: str) -> None:
        self.scanner, self.file = scanner, file
        self.computed: str | None = None  # the first computing command, once it has been met
        self.branches: list[Statement] = []  # MATLAB's conditions and loops that are open
        self._reported = self._verbatim = False
        self._doubtful: Statement | None = None
        self._commands: list[str] = []
        self._matlab: list[Place] = []
        self._late: list[str] = []
        self.remarks: list[str] = []

    def _named(self, word: str, statement: Statement) -> str:
        return f"{word} ({statement.place.within(self.file)})"

    def admits(self, word: str, statement: Statement) -> bool:
        """Whether a statement that sets values comes in time to be part of the model."""
        if self.computed:
            self._late.append(self._named(word, statement))
            return False
        self._settle()
        if self._verbatim:
            raise statement.error(f"Dynare would not apply {word} inside `verbatim`; move it out")
        if self.branches:
            opening = self.branches[-1]
            raise opening.error(
                f"MATLAB's `{_first_word(opening)}` governs {self._named(word, statement)}, and "
                "zlbest runs no MATLAB; use @#if or @#for"
            )
        return True

    def _settle(self) -> None:
        """Unknown MATLAB can be skipped only if nothing that matters follows it."""
        if self._doubtful is not None:
            raise self._doubtful.error(
                f"'{_first_word(self._doubtful)}' is not a statement that zlbest supports; if it "
                "is MATLAB, it could change the model"
            )

    def skip(self, word: str, values: Container[str]) -> tuple[str, Place] | None:
        """Skip the next statement, and give the MATLAB variable that it changes, and where.

        `values` holds the names that the model has given a meaning.
        """
        key = "" if self.scanner.sees(r"\w+\s*[=.{]") else word.lower()
        if self.scanner.sees(_PRIOR):
            cause = "priors written as NAME.prior(...) are not supported; use `estimated_params`"
            raise self.scanner.native().error(cause)
        for names, advice in _REFUSED.items():
            if re.fullmatch(names, key) and not (key == "endval" and self.computed):
                cause = f"'{word}' is not a statement that zlbest supports; {advice}"
                raise self.scanner.native().error(cause)
        if key == "endval" or _BLOCKS.fullmatch(key):
            self.scanner.block(opening := self.scanner.statement())
            self._commands.append(self._named(word, opening))
        elif _COMPUTING.fullmatch(key) or (_REPORTS.fullmatch(key) and self._is_command(key)):
            self._command(key, self.scanner.statement())
        else:
            return self.native(word, self.scanner.native(), values)
        return None

    def refuse_planner(self) -> None:
        """A planner's model has fewer equations than variables, so it fails before it is named."""
        while (word := self.scanner.peek()) is not None:
            if re.fullmatch(_PLANNER, word):
                self.skip(word, ())
            self.scanner.native()

    def _is_command(self, key: str) -> bool:
        """Some of Dynare's words are common names in MATLAB too, as in data(1) = 0."""
        return not self.scanner.sees(r"\w+\s*\([^;\n]*\)\s*=") and not (
            self.computed and key in ("data", "periods")
        )

    def _command(self, key: str, statement: Statement) -> None:
        text = _STRINGS.sub("", statement.text)
        if _KEYWORDS.search(_outside_brackets(text.removeprefix(_first_word(statement)))):
            raise statement.error(f"syntax error: a semicolon is missing after `{key}`")
        if re.search(r"\bpartial_information\b", text):
            raise statement.error("the option partial_information is not supported")
        named = self._named(key, statement)
        for option in _NOTABLE_OPTIONS.findall(text):
            self.remarks.append(f"the option {option} of {named} is not applied")
        self._commands.append(named)
        self._reported = True
        if not self.computed and _COMPUTING.fullmatch(key):
            self._settle()
            self.computed = named

    def native(
        self, word: str, statement: Statement, values: Container[str]
    ) -> tuple[str, Place] | None:
        self._matlab.append(statement.place)
        text = _STRINGS.sub("", statement.text)
        change = _CHANGES.search(text)
        if self.computed:
            if re.match(r"set_(param|shock_stderr)_value|(M_\.|Sigma_e).*=", text):
                self._late.append(self._named(word, statement))
            return None
        target = re.match(r"(?:for\s*\(?\s*)?(\w+)\s*([({.].*?)?(?<![=<>~])=(?!=)", text, re.DOTALL)
        assigned = re.findall(r"\b(\w+)\s*=(?!=)", text)
        hidden = [name for name in assigned if name in values and name != (target and target[1])]
        if change or hidden:
            raise statement.error(
                f"'{change[0] if change else hidden[0]}' can change the model here, and zlbest "
                "runs no MATLAB; give the values in the file"
            )
        if word in _OPENERS:
            self.branches.append(statement)
        elif re.fullmatch(r"end(if|for|while|switch)?", word) and self.branches:
            self.branches.pop()
        elif word == "verbatim":
            self._verbatim = True
        elif word == "end" and self._verbatim:
            self._verbatim = False
        elif not target and not _HARMLESS.fullmatch(word):
            self._doubtful = self._doubtful or statement
            if not self._reported:
                self._settle()
        return (target[1], statement.place) if target else None

    def notice(self) -> str:
        skipped = self._commands[:_SHOWN]
        if len(self._commands) > _SHOWN:
            skipped.append(f"{len(self._commands) - _SHOWN} more commands")
        if self._matlab:
            lines, first = len(set(self._matlab)), self._matlab[0].within(self.file)
            skipped.append(
                f"{lines} lines of MATLAB (from {first})" if lines > 1 else f"MATLAB ({first})"
            )
        parts = [f"skipped {', '.join(skipped)}"] if skipped else []
        if self._late:
            late = listed(list(dict.fromkeys(self._late)))
            parts.append(f"the model is as it stood at {self.computed}, without the later {late}")
        return "; ".join(parts + self.remarks)


def listed(names: list[str]) -> str:
    more = f" and {len(names) - 2 * _SHOWN} more" if len(names) > 2 * _SHOWN else ""
    return ", ".join(names[: 2 * _SHOWN]) + more


def _first_word(statement: Statement) -> str:
    word = re.match(r"\w{1,40}", statement.text)
    return word[0] if word else statement.text[:1] or ","


def _outside_brackets(text: str) -> str:
    depths = itertools.accumulate((letter == "(") - (letter == ")") for letter in text)
    return "".join(letter for letter, depth in zip(text, depths, strict=True) if depth <= 0)
