"""Prior distributions, and the map from the whole real line onto their support."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.model import EstimatedParameter

SHAPES = ("normal", "beta", "gamma", "inv_gamma", "inv_gamma2", "uniform", "weibull")


@dataclass(frozen=True)
class Prior:
    """A prior by its mean and standard deviation, as in Dynare.

    Parameters
    ----------
    shape
        "normal", "beta", "gamma", "uniform", "weibull", "inv_gamma" (the law of a standard
        deviation whose square is inverse gamma) or "inv_gamma2" (of a variance).
    mean
        The mean, before any cut.
    sd
        The standard deviation, before any cut.
    lower
        The prior is cut off below this, and renormalised.
    upper
        The same above.
    shift
        Where a beta, gamma, Weibull or inverse gamma starts.
    width
        The length of the interval on which a beta lies.
    """

    shape: str
    mean: float
    sd: float
    lower: float = -math.inf
    upper: float = math.inf
    shift: float = 0.0
    width: float = 1.0

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise InputError(
                f"a prior's shape must be one of {', '.join(SHAPES)}; not '{self.shape}'"
            )
        mean, sd = (self.mean - self.shift) / self.width, self.sd / self.width
        valid = math.isfinite(mean) and sd > 0 and (sd < math.inf or "inv" in self.shape)
        if self.shape not in ("normal", "uniform"):
            valid &= mean > 0 and (self.shape != "beta" or sd**2 < mean * (1 - mean))
        if not valid:
            raise InputError(f"no {self.shape} distribution has mean {self.mean} and sd {self.sd}")
        if not self._mass > 0:
            raise InputError(f"the {self.shape} prior has no mass between its bounds")

    @classmethod
    def parse(cls, text: str) -> "Prior":
        """Read "SHAPE(MEAN, SD)" or "SHAPE(MEAN, SD, LOWER, UPPER)"."""
        match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
        try:
            numbers = [float(item) for item in match[2].split(",")] if match else []
        except ValueError:
            numbers = []
        if match is None or len(numbers) not in (2, 4):
            raise InputError(f"the prior '{text}' is not of the form 'beta(0.9, 0.05)'")
        return cls(match[1].removesuffix("_pdf"), *numbers)

    @cached_property
    def _law(self) -> tuple[Any, Callable[[float], float]]:
        """The distribution of (x - shift) / width, and its log density up to a constant."""
        m, s = (self.mean - self.shift) / self.width, self.sd / self.width
        if self.shape == "normal":
            return stats.norm(m, s), lambda x: -0.5 * ((x - m) / s) ** 2
        if self.shape == "uniform":
            return stats.uniform(m - math.sqrt(3) * s, math.sqrt(12) * s), lambda x: 0.0
        if self.shape == "beta":
            size = m * (1 - m) / s**2 - 1
            a, b = m * size, (1 - m) * size
            return stats.beta(a, b), lambda x: (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)
        if self.shape == "inv_gamma":
            power, a = -2.0, _inverse_gamma_shape(m, s)
            scale = m * math.exp(special.gammaln(a) - special.gammaln(a - 0.5))
        elif self.shape == "inv_gamma2":
            power, a = -1.0, 2 + (m / s) ** 2
            scale = m * (a - 1)
        elif self.shape == "weibull":
            power, a = _weibull_shape(m, s), 1.0
            scale = m * math.exp(-special.gammaln(1 + 1 / power))
        else:
            power, a, scale = 1.0, (m / s) ** 2, s**2 / m
        law = stats.gengamma(a, power, scale=scale)
        return law, lambda x: (power * a - 1) * math.log(x) - (x / scale) ** power

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = (self.shift + self.width * float(end) for end in self._law[0].support())
        return max(low, self.lower), min(high, self.upper)

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return self._law[0].cdf((np.array(self.support) - self.shift) / self.width)

    @property
    def _mass(self) -> float:
        return float(self._cumulative[1] - self._cumulative[0])

    @cached_property
    def _constant(self) -> float:
        law, kernel = self._law
        middle = (self.mean - self.shift) / self.width  # a skewed law's median can round to an end
        return float(law.logpdf(middle)) - kernel(middle) - math.log(self._mass * self.width)

    def log_density(self, value: float) -> float:
        low, high = self.support
        try:
            if low < value < high:
                return self._constant + self._law[1]((value - self.shift) / self.width)
        except (OverflowError, ValueError):  # within rounding of an end
            pass
        return -math.inf

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self.shift + self.width * self._law[0].ppf(
            self._cumulative[0] + self._mass * probabilities
        )

    def from_real(self, u: float) -> tuple[float, float]:
        """The value, and the log of its derivative with respect to u."""
        low, high = self.support
        if math.isinf(low) and math.isinf(high):
            return self.mean + self.sd * u, math.log(self.sd)
        u = min(max(u, -700.0), 700.0)
        if math.isinf(high):
            return low + math.exp(u), u
        if math.isinf(low):
            return high - math.exp(-u), -u
        slope = math.log(high - low) - abs(u) - 2 * math.log1p(math.exp(-abs(u)))
        return low + (high - low) / (1 + math.exp(-u)), slope

    def to_real(self, value: float) -> float:
        low, high = self.support
        if math.isinf(low) and math.isinf(high):
            return (value - self.mean) / self.sd
        above = math.log(value - low) if math.isfinite(low) else 0.0
        return above - (math.log(high - value) if math.isfinite(high) else 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prior, (
            self.shape,
            self.mean,
            self.sd,
            self.lower,
            self.upper,
            self.shift,
            self.width,
        )


def _inverse_gamma_shape(mean: float, sd: float) -> float:
    """Half of nu, from E[x^2] / E[x]^2."""

    def gap(log_excess: float) -> float:
        a = 1 + math.exp(log_excess)
        return 2 * math.log(special.poch(a - 0.5, 0.5)) - log_excess - math.log1p((sd / mean) ** 2)

    return 1.0 if sd / mean > 1e6 else 1 + math.exp(optimize.brentq(gap, -40, 25, xtol=1e-13))


def _weibull_shape(mean: float, sd: float) -> float:
    """From E[x^2] / E[x]^2."""

    def gap(log_inverse: float) -> float:
        x = math.exp(log_inverse)
        return (
            special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x) - math.log1p((sd / mean) ** 2)
        )

    if not gap(-14) < 0 < gap(4):
        raise InputError(f"a Weibull prior cannot have mean {mean} and sd {sd}")
    return math.exp(-optimize.brentq(gap, -14, 4, xtol=1e-13))


def _from_file(entry: EstimatedParameter) -> Prior:
    mean, sd, third, fourth = entry.settings
    shape = entry.shape.removesuffix("1")
    lower, upper, shift, width = entry.lower, entry.upper, 0.0, 1.0
    if not shape:
        raise InputError(f"{entry.where}: '{entry.name}' has no prior")
    if shape == "uniform" and not math.isnan(third + fourth):
        mean, sd = (third + fourth) / 2, (fourth - third) / math.sqrt(12)
    elif shape == "normal":
        lower, upper = float(np.fmax(lower, third)), float(np.fmin(upper, fourth))
    elif shape != "uniform":
        shift = 0.0 if math.isnan(third) else third
        width = (1.0 if math.isnan(fourth) else fourth) - shift if shape == "beta" else 1.0
    try:
        if not width > 0:
            raise InputError("a beta prior's fourth parameter must be above its third")
        return Prior(shape, mean, sd, lower, upper, shift, width)
    except InputError as problem:
        raise InputError(f"{entry.where}: {problem}") from None


def choose_priors(
    model: Model, given: Mapping[str, Prior | str], fixed: Mapping[str, float]
) -> dict[str, Prior]:
    """The file's priors and those given, less the fixed parameters, cut to the declared ranges."""
    model.require("posterior")
    for entry in model.estimated:
        if entry.problem and entry.name not in {*fixed, *given}:
            raise InputError(entry.problem)
    if both := set(given) & set(fixed):
        raise InputError(f"'{min(both)}' has both a prior and a fixed value")
    priors = {e.name: _from_file(e) for e in model.estimated if e.name not in {*fixed, *given}}
    priors |= {name: Prior.parse(p) if isinstance(p, str) else p for name, p in given.items()}
    if not priors:
        raise InputError(
            f"{model.name}: nothing to estimate; add `estimated_params` or give priors"
        )
    for name, prior in priors.items():
        model.check_name(name, "parameter", model.parameter_names)
        if name in model.derived:
            raise InputError(f"{model.name}: '{name}' is computed in steady_state_model")
        if (allowed := model.ranges.get(name)) is not None:
            lower, upper = max(prior.lower, allowed.low), min(prior.upper, allowed.high)
            priors[name] = replace(prior, lower=lower, upper=upper)
    return priors
