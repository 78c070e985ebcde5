"""Projection on piecewise Chebyshev polynomials."""
