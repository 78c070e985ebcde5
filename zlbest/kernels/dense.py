"""Vectors and small dense linear systems inside kernels, where a call of BLAS costs too much."""

import numpy as np

from zlbest.kernels.jit import inner

SMALLEST_PIVOT = 1e-13  # for rows scaled to order one, a smaller pivot is only rounding


@inner
def add_row(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    """target += factor * source."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(second)):
        total += first[i] * second[i]
    return total


@inner
def eliminate(matrix: np.ndarray, size: int, width: int, smallest: float) -> float:
    """Replace B in [A, B] by inv(A) B, by Gaussian elimination with row pivoting.

    [A, B] is the first `size` rows and `width` columns. Gives |det A|, which is 0 if a pivot is
    no larger than `smallest`; the matrix is then left half done.
    """
    determinant = 1.0
    for a in range(size):
        best = a
        for b in range(a + 1, size):
            if abs(matrix[b, a]) > abs(matrix[best, a]):
                best = b
        pivot = matrix[best, a]
        if not abs(pivot) > smallest:
            return 0.0
        determinant = max(determinant * abs(pivot), 1e-300)
        for c in range(a, width):
            value = matrix[best, c] / pivot
            matrix[best, c] = matrix[a, c]
            matrix[a, c] = value
        for b in range(a + 1, size):
            if matrix[b, a] != 0:
                add_row(-matrix[b, a], matrix[a, a:width], matrix[b, a:width])
    for a in range(size - 1, 0, -1):
        for b in range(a):
            if matrix[b, a] != 0:
                add_row(-matrix[b, a], matrix[a, size:width], matrix[b, size:width])
    return determinant
