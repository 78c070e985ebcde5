"""The options of Dynare's commands, and what those of `estimation` say."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab.files import mat_variables
from zlbest.matlab.programs import Files
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.scanner import Statement
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.readings import Reading
from zlbest.model.records import EstimationOptions
from zlbest.model.side_files import SideFiles
from zlbest.model.source import Place

# The blocks that are left out take any option: those of `model` only guide Dynare's solvers.
_OF_BLOCKS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("steady_state_model", "occbin_constraints", "observation_trends"), ()),
    **dict.fromkeys(("estimated_params_bounds", "estimated_params_remove"), ()),
    **dict.fromkeys(("initval", "histval"), ("all_values_required",)),
    **dict.fromkeys(("heteroskedastic_shocks", "estimated_params"), ("overwrite",)),
    "endval": ("all_values_required", "learnt_in"),
    "shocks": ("overwrite", "surprise", "learnt_in"),
    "mshocks": ("overwrite",),
    "estimated_params_init": ("use_calibration",),
}
_TEXTS = ("datafile", "xls_sheet", "xls_range", "mode_file")
_SWITCHES = ("prefilter", "loglinear", "logdata", "diffuse_filter", "heteroskedastic_filter")
_COUNTS = {"first_obs": 1, "nobs": 1, "presample": 0, "lik_init": 1}  # with the least of each
_FILTERS = ("hp_filter", "one_sided_hp_filter", "bandpass_filter")
READ_DATA = ("calib_smoother", "shock_decomposition", "identification", "method_of_moments")
APPLIED = (*_TEXTS, *_SWITCHES, *_COUNTS)
# These choose Dynare's algorithms and output. They leave the likelihood and posterior alone.
_HARMLESS = re.compile(
    r"mh_\w+|mode_(compute|check\w*)|optim|\w*graph\w*|no(diagnostic|print|decomposition|corr)"
    r"|\w*irf\w*|tex|plot_priors|smooth\w+|filter(ed_vars|_step_ahead|_covariance|_decomposition)"
    r"|forecast|moments_varendo|conditional_variance_decomposition|contemporaneous_correlation"
    r"|load_(results_after_load_mh|mh_file)|sub_draws|posterior_\w+|no_posterior_kernel_density"
    r"|consider_\w+|selected_variables_only|geweke_interval|taper_steps|raftery_lewis\w+|ar"
    r"|mcmc_jumping_covariance|analytic_derivation\w*|silent_optimizer|huge_number|conf_sig"
    r"|(fast_)?kalman_(algo|tol|filter)|diffuse_kalman_tol|riccati_tol|lyapunov\w*|sylvester\w*"
    r"|dr(_\w+)?|aim_solver|solve_algo|qz_zero_threshold|cova_compute|dirname|keep_kalman\w+"
    r"|use_(univariate_filters\w+|penalized_objective\w+)|rescale_prediction\w+|bandwidth"
    r"|updated_covariance|additional_optimizer_steps|brooks_gelman_plotrows|nodisplay|parameter_set"
    r"|prior_trunc|print"
)


def require_options(block: Instruction) -> None:
    """Refuse an option of `block` that would change its meaning."""
    if others := block.options.keys() - set(_OF_BLOCKS.get(block.name, block.options)):
        cause = f"the option '{min(others)}' of `{block.name}` is not supported"
        raise block.statement.error(cause)


def saved_values(statement: Statement, files: Files) -> Iterator[tuple[str, float]]:
    """The names and numbers that `load_params_and_steady_state` reads."""
    name = re.search(r"""\(\s*['"]?([^'")]+?)['"]?\s*\)""", statement.text)
    if name is None or (text := files.text(name[1])) is None:
        raise statement.error("the file of saved values is not beside the model")
    for number, line in enumerate(text.splitlines(), start=1):
        if words := line.split():
            try:
                [value] = map(float, words[1:])
            except ValueError:
                raise Place(name[1], number).error("expected a name and a number") from None
            yield words[0], value


def is_on(options: Mapping[str, str], name: str) -> bool:
    """Whether the option `name` is given, and is not 0 or false."""
    return options.get(name, "0").lower() not in ("0", "false")


def number_list(options: Mapping[str, str], name: str, statement: Statement) -> list[float]:
    """The option `name`, such as 4 or [1 4:6]; empty if it is not given."""
    found: list[float] = []
    for item in re.findall(r"[^][\s,;]+", re.sub(r"\s*:\s*", ":", options.get(name, ""))):
        try:
            first, *last = map(float, item.split(":"))
            found += (
                range(int(first), min(int(*last), int(first) + MAX_PERIODS) + 1)
                if last
                else [first]
            )
        except (ValueError, TypeError, OverflowError):
            raise statement.error(f"{name}={options[name]} is not a list of numbers") from None
    return found


def is_complementarity(options: Mapping[str, str]) -> bool:
    """Whether Dynare's solver heeds `mcp` tags under these options."""
    return is_on(options, "lmmcp") or options.get("solve_algo") in ("10", "11")


def whole_option(
    options: Mapping[str, str], name: str, statement: Statement, least: int, most: int = 10**9
) -> int:
    """The option `name`, which must be a whole number from `least` to `most`."""
    if not re.fullmatch("[0-9]{1,10}", text := options[name]) or not least <= int(text) <= most:
        raise statement.error(f"{name}={text} is not a whole number from {least} to {most:,}")
    return int(text)


def estimation_options(
    options: Mapping[str, str], statement: Statement, unapplied: Sequence[str] = ()
) -> EstimationOptions:
    """The record of an `estimation` command, without the values in its `mode_file`."""
    fields: dict[str, Any] = {name: options[name] for name in _TEXTS if options.get(name)}
    fields |= {
        name: options[name].lower() not in ("0", "false") for name in _SWITCHES if name in options
    }
    others = [name for name in options if name not in APPLIED and not _HARMLESS.fullmatch(name)]
    others = [name for name in others if (name, options[name]) != ("order", "1")]
    for name, least in _COUNTS.items():
        text = options.get(name, "")
        if name == "first_obs" and re.fullmatch("[0-9]{4}[Qq][1-4]", text):
            fields[name] = text.upper()
        elif several := re.fullmatch(r"\[\s*([0-9]+)[0-9\s:,]*\]", text):
            fields[name] = whole_option({name: several[1]}, name, statement, least)
            others.append(name)  # Dynare estimates once for each; the first is kept
        elif name in options:
            fields[name] = whole_option(options, name, statement, least)
    is_diffuse = fields.get("diffuse_filter") or fields.get("lik_init") == 3
    fields["diffuse_in_states"] = bool(is_diffuse)
    named = [f"{name}={options[name]}" if options[name] else name for name in others]
    return EstimationOptions(str(statement.place), unapplied=(*named, *unapplied), **fields)


def with_mode(
    options: EstimationOptions, files: SideFiles, labels: Mapping[str, Sequence[str]]
) -> EstimationOptions:
    """`options` with the values in their `mode_file`, or with the reason why there are none."""
    if options.mode_file is None:
        return options
    try:
        return replace(options, mode=_mode_values(options.mode_file, files, labels))
    except InputError as problem:
        return replace(options, mode_problem=f"{options.where}: {problem}")


def _mode_values(
    file: str, files: SideFiles, labels: Mapping[str, Sequence[str]]
) -> dict[str, float]:
    """The values in a `mode_file`. `labels` gives, in Dynare's order, each estimated parameter
    and the names that Dynare's versions have for it."""
    name = file.replace("\\", "/").removesuffix(".mat") + ".mat"
    if (content := files.content(files.spelt(name))) is None:
        raise InputError(f"the mode_file {name} is not beside the model")
    saved = mat_variables(content, name)
    values, names = saved.get("xparam1"), saved.get("parameter_names")
    if not isinstance(values, np.ndarray) or values.dtype != float or not np.isfinite(values).all():
        raise InputError(f"the mode_file {name} has no finite vector xparam1")
    numbers = values.ravel().tolist()
    if not isinstance(names, np.ndarray) or names.size != len(numbers):
        if len(numbers) != len(labels):
            cause = f"{len(numbers)} values and no names, for {len(labels)} estimated parameters"
            raise InputError(f"the mode_file {name} has {cause}")
        return dict(zip(labels, numbers, strict=True))
    found = {str(key).replace(" ", ""): x for key, x in zip(names.flat, numbers, strict=True)}
    mode = {ours: found[key] for ours, keys in labels.items() for key in keys if key in found}
    if absent := [ours for ours in labels if ours not in mode]:
        raise InputError(f"the mode_file {name} has no value of {', '.join(absent[:5])}")
    return mode


class Requests:
    """What the options of the file's commands ask of `solve`, `filter` and `estimate`."""

    def __init__(self, reading: Reading) -> None:
        self.in_order = reading >= Reading.IN_ORDER
        self.estimation: EstimationOptions | None = None
        self.unchecked = self.loglinear = self.estimates = False
        self.remarks: list[str] = []
        self._earlier: dict[str, str] = {}  # from `data` and `unit_root_vars`
        self._simulated = False

    def command(self, command: Instruction, natives: list[Statement]) -> bool:
        """Note a command, after the assignments to `options_` in `natives`; True if it is used."""
        key, options = command.name, command.options
        self.unchecked |= "nocheck" in options or key == "unit_root_vars"
        if key == "unit_root_vars":
            self._earlier["diffuse_filter"] = ""
        elif key == "data":
            self._earlier |= {"datafile" if k == "file" else k: x for k, x in options.items()}
        elif key == "stoch_simul" and not (self._simulated or self.estimates):
            self._simulated, self.loglinear = True, "loglinear" in options
            for name in _FILTERS:
                if options.get(name, "0") != "0":
                    self.remarks.append(f"only `zlbest run` filters the moments as {name} asks")
        elif key == "estimation" and not self.estimates:
            self.estimates = True
            self._take(command, natives)
            return True
        elif self.in_order and key in READ_DATA and self.estimation is None:
            given = self._earlier | {name: options[name] for name in APPLIED if name in options}
            if "datafile" in given:
                self._earlier = given
                self._take(replace(command, options={}), natives)
            return "datafile" in given
        return key == "data"

    def _take(self, command: Instruction, natives: list[Statement]) -> None:
        # An option of an earlier command stays in force in Dynare.
        options = (
            ({"loglinear": ""} if self.loglinear else {}) | self._earlier | {**command.options}
        )
        found = (re.match(r"options_\.(\w+)", item.text) for item in natives)
        others = [item[0] for item in found if item and item[1] in APPLIED]
        self.estimation = estimation_options(options, command.statement, others)
        if not self.in_order:
            self.estimation = replace(self.estimation, diffuse_in_states=False)
        self.loglinear = self.estimation.loglinear
        self.unchecked |= self.estimation.diffuse_filter
