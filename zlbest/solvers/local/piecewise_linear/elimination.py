"""Small dense linear systems, inside kernels."""

import numpy as np

from zlbest.kernels.jit import inner

SMALLEST_PIVOT = 1e-13  # rows are scaled to order one, so a smaller pivot is only rounding


@inner
def add_row(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    """target += factor * source."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def eliminate(matrix: np.ndarray) -> bool:
    """Turn [A, B] into [I, inv(A) B] by Gauss and Jordan's method; False if A is singular."""
    size, width = matrix.shape
    for a in range(size):
        best = a
        for b in range(a + 1, size):
            if abs(matrix[b, a]) > abs(matrix[best, a]):
                best = b
        pivot = matrix[best, a]
        if not abs(pivot) > SMALLEST_PIVOT:
            return False
        for c in range(a, width):
            value = matrix[best, c] / pivot
            matrix[best, c] = matrix[a, c]
            matrix[a, c] = value
        for b in range(size):
            if b != a and matrix[b, a] != 0:
                add_row(-matrix[b, a], matrix[a, a:], matrix[b, a:])
    return True
