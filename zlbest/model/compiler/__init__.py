"""Turn symbolic expressions into Python functions and numba kernels."""
