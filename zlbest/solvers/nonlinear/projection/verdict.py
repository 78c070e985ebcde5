"""Whether fitted rules are an equilibrium, and which one.

Let T map tomorrow's rules to today's. At a determinate steady state every eigenvalue of its
derivative is below one, and at the steady state at the bound one is above. Along a branch the
leading eigenvalue stays on its side of one, and reaches one only where the branch folds back.
So that eigenvalue tells the branches apart, whatever the model's units.
"""

from collections.abc import Sequence

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.projection.equations import Block, Equations
from zlbest.solvers.nonlinear.projection.residuals import Residuals

# Least squares has a minimum even past a fold. There the leading eigenvalue goes to one while the
# mean error does not go to zero, so the correction that they imply leaps from under 0.02 typical
# sizes to over 1. Limits from 0.05 to 0.3 locate the same ends, within the search's resolution.
_LARGEST_CORRECTION = 0.1
_POINTS_PER_HINGE = 6  # as the grid has for each polynomial term
_KRYLOV = 30


def require_branch(equations: Equations, result: Residuals, stable: Sequence[bool]) -> None:
    """Raise SolutionError unless the rules are near an equilibrium of the kind asked for.

    `stable` says for each regime whether it grows out of the determinate steady state.
    """
    if not len(equations.units):
        return
    errors = equations.errors(result)
    for regime, wanted in enumerate(stable):
        roots = _leading_roots(_iteration_matrix(equations, result, regime))
        root = roots.real.max() if wanted else np.abs(roots).max()
        weights = equations.weights * (equations.cases.regimes == regime)
        weights /= weights.sum()
        spread, mean = np.sqrt(weights @ errors**2).max(), np.abs(weights @ errors).max()
        if not max(spread, mean / abs(1 - root)) <= _LARGEST_CORRECTION:
            raise SolutionError(
                "no decision rules meet the equilibrium conditions", "no equilibrium"
            )
        if (root < 1) != wanted:
            raise SolutionError("the solver arrives at another equilibrium", "other equilibrium")


def _iteration_matrix(equations: Equations, result: Residuals, regime: int) -> np.ndarray:
    """The derivative of T within one regime, projected on its rules' free terms.

    A branch is defined on the ergodic set. The successors of filtered states may lie beyond the
    grid, so those states would add roots that come from extrapolation alone.
    """
    blocks = [block for block in equations.blocks if block.regime == regime]
    free, count = equations.free[regime], result.values.shape[1]
    used = free.copy()
    for block in blocks:
        used[block.branch] &= _well_known(equations, block)
    columns, rows = np.flatnonzero(used), []
    first = int(equations.free[:regime].sum())
    own_terms = first + np.flatnonzero(used[free])
    units, penalty = equations.units[own_terms], equations.penalty[own_terms]
    at = 0
    for block in blocks:
        basis, weights = equations.basis[block.cases], equations.weights[block.cases]
        tests = basis.T * np.where(equations.extra[block.cases], 0.0, weights)
        slopes = result.jacobian[block.cases, :, regime].reshape(len(basis), -1)
        moments = (tests @ slopes).reshape(len(tests), count, -1).take(columns, 2) * units
        own = block.own
        if block.branch and equations.problem.system.undetermined.any():
            own = own + 1e-3 * equations.slack  # T is unbounded; any large root says as much
        moments, gram = np.tensordot(np.linalg.inv(own), moments, (1, 1)), tests @ basis
        for terms, part in zip(used[block.branch], moments, strict=True):
            size = int(terms.sum())
            ridge = np.diag(penalty[at : at + size] + 1e-12)
            own_gram, change = gram[np.ix_(terms, terms)], -part[terms]
            change[:, at : at + size] += own_gram
            rows.append(np.linalg.solve(own_gram + ridge, change))
            at += size
    return np.concatenate(rows)


def _well_known(equations: Equations, block: Block) -> np.ndarray:
    """The terms that enough ergodic points reach to be projected on.

    A hinge that is fitted at a few points is far larger at their successors, which gives T a large
    root that the model does not have.
    """
    basis, values = equations.rules.basis, equations.basis[block.cases]
    values, hinges = values[~equations.extra[block.cases]], basis.hinge_power > 0
    if len(values) < block.free[0].sum():
        return basis.terms_up_to(2) & ~hinges & (len(values) > 0)
    reached = np.count_nonzero(values, axis=0)
    return ~hinges | (reached >= _POINTS_PER_HINGE * (hinges & block.free[0]).sum())


def _leading_roots(matrix: np.ndarray) -> np.ndarray:
    """The outermost eigenvalues, by Arnoldi's method."""
    size = min(_KRYLOV, len(matrix))
    basis, hessenberg = np.zeros((size + 1, len(matrix))), np.zeros((size + 1, size))
    start = np.random.default_rng(0).standard_normal(len(matrix))
    basis[0] = start / np.linalg.norm(start)
    for k in range(size):
        vector = matrix @ basis[k]
        for _ in range(2):
            parts = basis[: k + 1] @ vector
            vector -= parts @ basis[: k + 1]
            hessenberg[: k + 1, k] += parts
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        if not hessenberg[k + 1, k] > 1e-10:
            break
        basis[k + 1] = vector / hessenberg[k + 1, k]
    return np.linalg.eigvals(hessenberg[: k + 1, : k + 1])
