"""The filters that take the business cycle out of a series, as gains at each frequency."""

import math
from collections.abc import Sequence

import numpy as np

from zlbest.errors import InputError

FREQUENCIES = 512  # round the circle, as in Dynare; a band's edges fall on the nearest of them


def cycle_gain(
    hp_filter: float | None,
    bandpass_filter: Sequence[float] | None,
    one_sided: bool = False,
    count: int = FREQUENCIES,
) -> np.ndarray | None:
    """The gain at the frequencies 2 pi k / count, for k up to count / 2; None with no filter."""
    frequencies = 2 * np.pi / count * np.arange(count // 2 + 1)
    if hp_filter and bandpass_filter is not None:
        raise InputError("give hp_filter or bandpass_filter, not both")
    if bandpass_filter is not None:
        if np.shape(bandpass_filter) != (2,) or not 0 < bandpass_filter[0] < bandpass_filter[1]:
            raise InputError(
                "bandpass_filter takes the shortest and the longest period, as (6, 32)"
            )
        shortest, longest = bandpass_filter
        inside = (frequencies >= 2 * np.pi / longest) & (frequencies <= 2 * np.pi / shortest)
        return 1.0 * (inside & (frequencies > 0))
    if not hp_filter:
        return None
    if not 0 < hp_filter < math.inf:
        raise InputError(f"hp_filter takes a number above zero, such as 1600; not {hp_filter}")
    penalty = 4 * hp_filter * (1 - np.cos(frequencies)) ** 2  # King and Rebelo (1993)
    gain = penalty / (1 + penalty)
    if not one_sided:
        return gain
    # Far into a sample, the one-sided cycle is theta_2 (1 - L)^2 / theta(L) times the series,
    # where theta is the invertible factor of 1 / lambda + |1 - L|^4.
    roots = np.abs(np.roots([1, -4, 6 + 1 / hp_filter, -4, 1]))
    return np.sqrt(roots.min() ** 2 * gain)


def filtered(paths: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Paths by (row, quarter, path) under the moving average that has this gain.

    They lose as many quarters as the average spans.
    """
    weights = np.fft.fftshift(np.fft.irfft(gain))
    length = paths.shape[1]
    product = np.fft.rfft(paths, axis=1) * np.fft.rfft(weights, length)[:, None]
    return np.fft.irfft(product, length, axis=1)[:, len(weights) :]
