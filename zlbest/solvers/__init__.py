"""Steady states, perturbation, projection and accuracy."""

from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

__all__ = ["Solution", "solve"]
