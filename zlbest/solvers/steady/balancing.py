"""Units for equations and variables in which a tolerance means the same for every model."""

import numpy as np
from scipy.linalg import lapack

_SWEEPS = 200


def balance(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and columns of a non-negative square matrix, as powers of two.

    The balanced matrix is the same, within those powers, in whatever units the matrix came. Its
    entries are first brought as near one as least squares on their logarithms can (Curtis and
    Reid 1972). That lets a rounding error count as much as a real slope, so rows and columns are
    then scaled in turn until each sums to about one (Sinkhorn and Knopp 1967).
    """
    used = sizes > 0
    logs, links = np.log2(sizes, out=np.zeros_like(sizes), where=used), used.astype(float)
    shares = links / np.maximum(links.sum(axis=1, keepdims=True), 1.0)
    normal = -links.T @ shares
    # The ridge fixes the one factor that the rows and columns can trade.
    normal.flat[:: len(normal) + 1] += links.sum(axis=0) + 1e-9
    exponents = lapack.dposv(normal, shares.T @ logs.sum(axis=1) - logs.sum(axis=0))[1]
    columns = np.exp2(np.clip(exponents, -200, 200))
    idle_rows, idle_columns = ~used.any(axis=1), ~used.any(axis=0)
    for _ in range(_SWEEPS):
        rows = 1 / (sizes @ columns + idle_rows)
        sums = rows @ sizes * columns + idle_columns
        if sums.min() > 0.5 and sums.max() < 2:
            break
        columns = np.clip(columns / sums, 1e-100, 1e100)
    return _power_of_two(rows), _power_of_two(columns)


def _power_of_two(factors: np.ndarray) -> np.ndarray:
    """Multiplying by one of these causes no rounding."""
    return np.exp2(np.rint(np.log2(factors)))


def solve_regular(matrix: np.ndarray, right: np.ndarray, least: float) -> np.ndarray | None:
    """The solution of a linear system, or None if 1 / its condition number is below `least`."""
    factors, pivots, failed = lapack.dgetrf(matrix)
    if failed or not lapack.dgecon(factors, lapack.dlange("1", matrix))[0] > least:
        return None
    return lapack.dgetrs(factors, pivots, right)[0] if right.size else right
