"""The options of Dynare's commands, and what those of `estimation` say."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab.files import mat_variables
from zlbest.matlab.programs import Files
from zlbest.model.dynare.scanner import Statement
from zlbest.model.records import EstimationOptions

_PIECE = re.compile(r"""'[^'\n]*'|"[^"\n]*"|.""", re.DOTALL)
_TEXTS = ("datafile", "xls_sheet", "xls_range", "mode_file")
_SWITCHES = ("prefilter", "loglinear", "logdata", "diffuse_filter", "heteroskedastic_filter")
_COUNTS = {"first_obs": 1, "nobs": 1, "presample": 0, "lik_init": 1}  # with the least of each
_FILTERS = ("hp_filter", "one_sided_hp_filter", "bandpass_filter")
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
    r"|updated_covariance|additional_optimizer_steps|brooks_gelman_plotrows"
)


def command_options(statement: Statement) -> dict[str, str]:
    """The options in a command's brackets, by lower-case name; "" for one with no value."""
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


def whole_option(
    options: Mapping[str, str], name: str, statement: Statement, least: int, most: int = 10**9
) -> int:
    """The option `name`, which must be a whole number from `least` to `most`."""
    if not re.fullmatch("[0-9]{1,10}", text := options[name]) or not least <= int(text) <= most:
        raise statement.error(f"{name}={text} is not a whole number from {least} to {most:,}")
    return int(text)


def estimation_options(
    options: Mapping[str, str], statement: Statement, unapplied: Sequence[str]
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
    named = [f"{name}={options[name]}" if options[name] else name for name in others]
    return EstimationOptions(str(statement.place), unapplied=(*named, *unapplied), **fields)


def mode_values(file: str, files: Files, labels: Mapping[str, Sequence[str]]) -> dict[str, float]:
    """The values in a `mode_file`. `labels` gives, in Dynare's order, each estimated parameter
    and the names that Dynare's versions have for it."""
    name = file.replace("\\", "/").removesuffix(".mat") + ".mat"
    if (content := files.content(name)) is None:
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
    """What the options of the file's commands ask for."""

    def __init__(self) -> None:
        self.estimation: EstimationOptions | None = None
        self.unchecked = self.loglinear = False
        self.remarks: list[str] = []
        self._earlier: dict[str, str] = {}  # from `data` and `unit_root_vars`
        self._simulated = False

    def command(
        self, key: str, options: dict[str, str], statement: Statement, natives: list[Statement]
    ) -> bool:
        """Note a command, after the assignments to `options_` in `natives`; True if it is used."""
        self.unchecked |= "nocheck" in options or key == "unit_root_vars"
        if key == "unit_root_vars":
            self._earlier["diffuse_filter"] = ""
        elif key == "data":
            self._earlier |= {"datafile" if k == "file" else k: x for k, x in options.items()}
        elif key == "stoch_simul" and not (self._simulated or self.estimation):
            self._simulated, self.loglinear = True, "loglinear" in options
            for name in _FILTERS:
                if options.get(name, "0") != "0":
                    self.remarks.append(f"the moments are not filtered as {name} asks")
        elif key == "estimation" and self.estimation is None:
            # An option of an earlier command stays in force in Dynare.
            kept = {"loglinear": ""} if self.loglinear else {}
            found = (re.match(r"options_\.(\w+)", item.text) for item in natives)
            others = [item[0] for item in found if item and item[1] in APPLIED]
            self.estimation = estimation_options(kept | self._earlier | options, statement, others)
            self.loglinear = self.estimation.loglinear
            self.unchecked |= self.estimation.diffuse_filter
            return True
        return key == "data"
