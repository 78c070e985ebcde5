"""The size of each variable's fluctuations, by which solvers measure steps and errors."""

import numpy as np

from zlbest.solvers.economy import Economy

# Below this share of its level, or of what its equations can feel, a variable moves by rounding.
_STILL = 1e-7


def typical_sizes(economy: Economy) -> np.ndarray:
    """A positive size for each unknown, which changes with its units as the unknown does.

    It is the first-order standard deviation. A variable that is still at first order, such as the
    multiplier of a slack bound, gets the least change that moves one of its equations as much as
    the other variables do.

    Parameters
    ----------
    economy
        The model at given parameters.

    Returns
    -------
    numpy.ndarray
        The sizes, in the order of `Model.unknowns` and in each one's own units.
    """
    linear, count = economy.linear, len(economy.linear.steady)
    sd = np.nan_to_num(linear.sd)
    slopes = np.abs(economy.point.expansion.jacobian[:, : 3 * count])
    slopes = slopes.reshape(count, 3, count).sum(axis=1)
    with np.errstate(all="ignore"):
        felt = (slopes @ sd)[:, None] / slopes
    felt = np.where(felt > 1e-12 * np.abs(linear.steady), felt, np.inf).min(axis=0)
    level = np.abs(linear.steady)
    # Without shocks nothing has a size but the steady state.
    felt = np.where(np.isfinite(felt), felt, 1e-3 * np.where(level > 0, level, 1.0))
    return np.where(sd > _STILL * np.maximum(felt, level), sd, np.maximum(felt, _STILL * level))
