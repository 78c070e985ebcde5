"""The closed forms of Aruoba and Schorfheide (2013): section 2 with appendix A, and section 4.1."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.stats import norm

from zlbest.errors import SolutionError


def _root(equations: Callable[[np.ndarray], list[float]], guess: list[float]) -> np.ndarray:
    found = optimize.root(equations, guess, tol=1e-14)
    if not np.abs(found.fun).max() < 1e-11:
        raise SolutionError("the closed form's constants have no solution at these parameters")
    return found.x


@dataclass(frozen=True)
class TwoEquation:
    """Gross inflation is pi_star * level * exp(-sigma e / psi), with e standard normal."""

    r: float
    pi_star: float
    psi: float
    sigma: float

    @classmethod
    def of(cls, parameters: Mapping[str, float]) -> "TwoEquation":
        return cls(*(parameters[name] for name in ("r", "pi_star", "psi", "sigma")))

    @property
    def _jensen(self) -> float:
        return math.exp((self.sigma / self.psi) ** 2 / 2)

    @property
    def targeted_level(self) -> float:
        """Eq. 8."""
        return self._jensen ** (1 / (self.psi - 1))

    @property
    def deflation_level(self) -> float:
        """Eq. 9."""
        return 1 / (self.r * self.pi_star * self._jensen)

    def inflation(self, level: float | np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return self.pi_star * level * np.exp(-self.sigma * shocks / self.psi)

    def rate(self, inflation: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Eq. 2."""
        rule = self.r * self.pi_star * (inflation / self.pi_star) ** self.psi
        return np.maximum(1.0, rule * np.exp(self.sigma * shocks))

    def sunspot_levels(self, p00: float, p11: float) -> np.ndarray:
        """The levels of the deflation and targeted regimes under an exogenous chain (A.6)."""

        def gaps(level: np.ndarray) -> list[float]:
            low, high = level
            return [
                p00 * low + (1 - p00) * high - self.deflation_level,
                (p11 * high + (1 - p11) * low) * self._jensen - high**self.psi,
            ]

        levels = _root(gaps, [self.deflation_level, self.targeted_level])
        if not levels[0] ** self.psi <= 1 / (self.r * self.pi_star) < levels[1] ** self.psi:
            raise SolutionError("no sunspot equilibrium: the regimes do not persist long enough")
        return levels

    def triggered_levels(self, leave_above: float, enter_below: float) -> np.ndarray:
        """The levels when a shock above one threshold ends deflation and a low one starts it.

        Weighting by exp(-sigma e / psi) shifts the shock's mean. The appendix multiplies these
        shifted probabilities by the unshifted ones as well, which counts each event twice.
        """
        shift = self.sigma / self.psi
        return self.sunspot_levels(norm.cdf(leave_above + shift), norm.sf(enter_below + shift))

    def transition_levels(self, quarters: int, gap: float) -> np.ndarray:
        """Levels on a slide from `gap` (in logs) below the targeted level into deflation (A.7).

        The gap grows by psi each quarter. The appendix jumps to the deflation level at an unstated
        date, which breaks the Fisher equation just before the jump. The path holds if it goes on
        until the rule first asks for a rate at or below the bound.
        """
        levels = [self.targeted_level * math.exp(-gap)]
        while len(levels) < quarters:
            levels.append(max(levels[-1] ** self.psi / self._jensen, self.deflation_level))
        return np.array(levels)

    def capped_inflation(self, cutoff: float, shocks: np.ndarray) -> np.ndarray:
        """A deflation equilibrium in which only shocks above `cutoff` move inflation (A.9)."""
        shift = self.sigma / self.psi
        mean = math.exp(-shift * cutoff) * norm.cdf(cutoff) + self._jensen * norm.sf(cutoff + shift)
        level = 1 / (self.r * self.pi_star * mean)
        if level**self.psi > 1 / (self.r * self.pi_star):
            raise SolutionError("with this cutoff the rule would lift the rate off the bound")
        return self.inflation(level, np.maximum(shocks, cutoff))


def piecewise_linear(
    parameters: Mapping[str, float], equilibrium: str, shocks: np.ndarray
) -> dict[str, np.ndarray]:
    """Section 4.1: R, c and pi as log deviations from the targeted steady state.

    It assumes tau = gamma = 1, pi_bar = pi_star, psi2 = 0 and no persistence. Both equilibria solve
    E[R] = E[pi] in these deviations. The appendix's A.24 divides the truncated mean by its
    probability once too often; here E max(floor, normal) is taken directly.
    """
    psi, kappa, sigma = (parameters[name] for name in ("psi1", "kappa", "sigma_r"))
    beta, floor = 1 / parameters["r"], -math.log(parameters["r"] * parameters["pi_star"])
    sd = sigma / (1 + kappa * psi)

    def desired(mean: float) -> float:
        """The mean of the unconstrained rate; E[c] = (1 - beta) E[pi] / kappa."""
        return psi * (1 + kappa) * mean / (1 + kappa * psi)

    def gap(mean: float) -> float:
        z = (desired(mean) - floor) / sd
        return floor + sd * (z * norm.cdf(z) + norm.pdf(z)) - mean

    # The gap is convex, with one root on each side of its minimum.
    lowest = optimize.minimize_scalar(gap, bounds=(floor, 0), options={"xatol": 1e-12}).x
    if gap(lowest) >= 0:
        raise SolutionError("the shocks are too large for either equilibrium to exist")
    mean = optimize.brentq(
        gap, lowest, -floor if equilibrium == "targeted" else 2 * floor, xtol=1e-15
    )
    rate = np.maximum(floor, desired(mean) + sd * shocks)
    consumption = (1 - beta) * mean / kappa + mean - rate
    return {"R": rate, "c": consumption, "pi": beta * mean + kappa * consumption}
