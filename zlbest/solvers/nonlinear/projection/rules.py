"""Decision rules by regime, and where the solver starts them."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from zlbest._arrays import PicklesFields
from zlbest.solvers.nonlinear.projection.basis import Basis, rule_function
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.sweeps import RuleFunction


@dataclass(frozen=True, eq=False)
class Rules(PicklesFields):
    bases: tuple[Basis, ...]
    coefficients: tuple[np.ndarray, ...]  # by (term, rule)
    scales: np.ndarray  # each rule's typical size

    @functools.cached_property
    def function(self) -> RuleFunction:
        return rule_function(self.bases, self.coefficients)

    @classmethod
    def at_rest(cls, problem: Problem, is_flat: bool = True) -> "Rules":
        """First-order rules with today's bounds; in a deflation regime, constants if `is_flat`.

        Where the bound leaves a variable's fluctuations free, it keeps those of the targeted
        equilibrium, as in section 2 of Aruoba and Schorfheide (2013).
        """
        size, tables = problem.system.dimension, []
        far, none, same = np.full(size, np.inf), np.zeros((1 + size, 0)), np.eye(1 + size, size, -1)
        empty = np.zeros((0, 2))
        basis = Basis(same, -far, far, empty, none, problem.margins, empty, empty)
        for regime, is_stable in enumerate(problem.stable):
            tables.append(
                table := np.vstack([problem.tangents[regime], problem.effects * is_stable])
            )
            if is_flat and not (is_stable or problem.system.is_undetermined_at_bound):
                table[0], table[1:] = problem.levels[regime], 0.0
        return cls((basis,) * len(tables), tuple(tables), problem.size * problem.scales)

    def moved(self, old: Problem, new: Problem) -> "Rules":
        """These rules of the `old` problem, moved with the steady state and the tangent."""
        bases, coefficients = [], []
        for regime, (basis, own) in enumerate(zip(self.bases, self.coefficients, strict=True)):
            whitening = basis.whitening.copy()
            whitening[0] -= (new.origins[regime] - old.origins[regime]) @ whitening[1:]
            bases.append(moved := replace(basis, whitening=whitening))
            if new.stable[regime]:
                shift = moved.affine(new.tangents[regime]) - basis.affine(old.tangents[regime])
            else:
                shift = np.eye(len(own), 1) * (new.levels[regime] - old.levels[regime])
            coefficients.append(own + shift)
        return Rules(tuple(bases), tuple(coefficients), self.scales)
