"""Steady states, perturbation, projection and accuracy."""

from zlbest.solvers.solution import Solution
from zlbest.solvers.solve import solve

__all__ = ["Solution", "solve"]
