"""Which equilibrium was found, and whether its branch turns back.

Let T be the derivative of time iteration. At a determinate steady state its eigenvalues are below
one, and at the steady state at the bound one is above. Along a branch the leading eigenvalue stays
on its side of one, and reaches one only where the branch folds. So it tells the branches apart,
whatever the model's units.
"""

import functools

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.krylov import Function, jacobian, newton_krylov, ritz_values
from zlbest.solvers.nonlinear.projection.solver import Equilibrium, tolerance

_ENOUGH_DIRECTIONS, _MOST_PRODUCTS = 6, 45
_BACK = 0.02  # of the shocks' size: the step that gives the branch's direction
_FURTHEST = 1.15  # times the size, beyond which the design no longer suits
_LONGEST_ARC, _MOST_ARCS = 0.1, 16  # in typical sizes; and how many such steps are taken


def _leading_root(product: Function, start: np.ndarray, inside: np.ndarray | float = 1.0) -> float:
    """The rightmost eigenvalue of I - J among the unknowns `inside`, once its side is clear."""
    root = 0.0
    for values, doubts in ritz_values(
        lambda x: x - inside * product(x), inside * start, _MOST_PRODUCTS
    ):
        root, doubt = values.real.max(), doubts[values.real.argmax()]
        # The matrix is far from normal, so early estimates overshoot, and are trusted less.
        if len(values) >= _ENOUGH_DIRECTIONS and doubt < (0.5 if root < 1 else 0.1) * abs(1 - root):
            break
    return float(root)


def _are_apart(found: Equilibrium) -> bool:
    """Risk lifts a deflation regime off the bound, but only until it meets the targeted one."""
    margins = [part.margin for part in found.equations.parts]
    return margins[0] < min([found.equations.problem.slack, *margins[1:]])


def require_branch(found: Equilibrium, is_near: bool = False) -> Equilibrium:
    """`found`, or SolutionError unless each regime is on the side of one on which it began.

    Rules that are `is_near` started from the same equilibrium at other parameters.
    """
    equations, unknowns, seen = found[:3]
    problem = equations.problem
    if not len(unknowns):
        return found
    # To have crossed to another branch, Newton's method must have moved along its eigenvector.
    glimpse = 1 - np.linalg.eigvals(seen).real.min() if len(seen) >= _ENOUGH_DIRECTIONS else np.nan
    if glimpse < 1 if problem.stable.all() else is_near and glimpse > 1 and _are_apart(found):
        return found
    size = len(unknowns)
    whole = equations.product if problem.system.jumps else equations.differences(unknowns)
    # A lasting shift of the rules is the usual leading eigenvector, and a regime's first term.
    start = np.random.default_rng(0).standard_normal(size) * 0.3 / size**0.5
    for own in equations.by_regime(start):
        own[0] += 1.0
    if problem.stable.all():
        if (root := _leading_root(whole, start)) >= 1:
            cause = f"time iteration multiplies a small disturbance of the rules by {root:.4f}"
            raise SolutionError(
                f"it is another equilibrium, or one of many: {cause}", "indeterminate"
            )
        return found
    for regime, is_stable in enumerate(problem.stable):
        inside = np.zeros(size)
        equations.by_regime(inside)[regime][:] = 1.0
        root = _leading_root(whole, start, inside)
        if (root < 1) != is_stable or not _are_apart(found):
            raise SolutionError("the solver arrives at another equilibrium", "other equilibrium")
    return found


def turning_point(found: Equilibrium) -> float | None:
    """The size of the shocks at which the branch turns back, if it is seen to do so nearby.

    On the design of `found`, the rules move on along the branch by given distances, and the size is
    solved for with them (Keller's arclength continuation). A fold shows as a size that falls again.
    """
    equations, unknowns = found[:2]
    size = equations.problem.size

    def solved(function: Function, guess: np.ndarray) -> np.ndarray | None:
        slopes = functools.partial(jacobian, function, nudge=equations.nudge)
        root = newton_krylov(function, guess, lambda: tolerance(equations) / 10, slopes)
        return root.point if root.residual < tolerance(equations) else None

    def along(point: np.ndarray) -> np.ndarray:
        equations.size = point[-1] / unit
        return np.append(equations(point[:-1]), (point - guess)[:-1] @ direction)

    # The level of a value function follows the size, and turns back with it. Shapes go on.
    is_shape = np.ones(len(unknowns))
    for own in equations.by_regime(is_shape):
        own[0] = len(own) == 1
    try:
        equations.size = (1 - _BACK) * size
        earlier = solved(equations, unknowns)
        if earlier is None or not (arc := float(np.linalg.norm(unknowns - earlier))) > 0:
            return None
        unit, longest = arc / (_BACK * size), max(arc, _LONGEST_ARC)  # the size weighs like a rule
        last, point = np.append(earlier, unit * equations.size), np.append(unknowns, unit * size)
        for _ in range(_MOST_ARCS):
            move = (point - last) / np.linalg.norm((point - last)[:-1])
            guess, direction = point + arc * move, move[:-1] * is_shape
            direction /= np.linalg.norm(direction)
            if (further := solved(along, guess)) is None:
                arc /= 3
            elif further[-1] < point[-1]:
                return float(point[-1] / unit)
            elif further[-1] > _FURTHEST * unit * size:
                break
            else:
                last, point, arc = point, further, min(1.5 * arc, longest)
        return None
    finally:
        equations.size = size
