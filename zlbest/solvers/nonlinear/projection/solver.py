"""Alternate between simulating and solving on what was simulated, until the rules are at rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.krylov import Function, Root, newton_krylov
from zlbest.solvers.nonlinear.projection.fineness import Cut, Fineness
from zlbest.solvers.nonlinear.projection.galerkin import Galerkin
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.settings import Settings

# Newton's method stops at this share of the misfit, which with 16 points a term leaves noise of a
# quarter of itself in the regression. Roots near one magnify both alike.
_TOLERANCE = 0.01
_NOISE = 0.5  # twice that noise, where comparisons make the equations jump over their root
_ROUGH = 0.1  # the same share, for rules that only start the next round
_POOR_FIT = 0.05  # in typical sizes; a larger misfit earns no looser tolerance
# In typical sizes. Rules that moved so much have their kink misplaced by as much, which leaves an
# error of about 0.2 x 0.1^1.5, or the usual misfit.
_AT_REST = 0.1
# Both for a sampler's draw. Against solutions from nothing, 0.5 and 0.1 leave an sd of 0.12 in
# gust2017's log-likelihood, but 0.45 in that of as2013 near its fold; 0.5 and 0.01 leave 0.23.
_DRAW_AT_REST, _DRAW_TOLERANCE = 0.35, 0.03
_MOST_ROUNDS, _MOST_STALLS = 14, 3
_REMOTE = 3.0  # sds to the nearest bound, from which on the first-order rules are a good start
_STIFF = 1e-3  # the ridge while the design still lags behind the rules
# The shares of quarters that successive cuts take. In as2013's posterior, where inflation runs away
# beyond 3 to 5 sds of demand, a grid's inflation at rest moves by 0.02 points as such cuts vary.
_CUTS = 1e-3, 2e-3, 3e-3
_RIDGES = 1e-3, 1e-2  # each stills the terms that live on about such a share of the quarters
_DRAG = 0.3  # the first; it makes a round worth some three steps of time iteration


class Equilibrium(NamedTuple):
    equations: Galerkin
    unknowns: np.ndarray
    jacobian: np.ndarray  # within the directions that Newton's method tried
    has_stalled: bool  # in an earlier round
    is_cut: bool  # some tail was given up

    @property
    def rules(self) -> Rules:
        return self.equations.rules(self.unknowns)


def tolerance(equations: Galerkin, share: float = _TOLERANCE) -> float:
    if equations.problem.system.jumps:
        return _NOISE * equations.misfit + 1e-9
    return share * min(equations.misfit, _POOR_FIT) + 1e-9


def _root(equations: Galerkin, drag: float, share: float, is_draw: bool = False) -> Root:
    def dragged(product: Function, origin: np.ndarray | float = 0.0) -> Function:
        return lambda point: product(point) + drag * (point - origin)

    return newton_krylov(
        dragged(equations, equations.start),
        equations.start,
        lambda: tolerance(equations, share),
        lambda point: dragged(equations.differences(point)),
        None if equations.problem.system.jumps else dragged(equations.product),
        is_patient=not is_draw,
    )


def converge(
    problem: Problem,
    rules: Rules,
    further: np.ndarray,
    settings: Settings,
    is_cold: bool = False,
    may_cut: bool = False,
    is_draw: bool = False,
) -> Equilibrium:
    """Solve from `rules`; if those are the ones at rest, through rough rounds first.

    Where Newton's method stalls, a drag towards the start takes the place of time iteration, and
    lets the design follow the rules (pseudo-transient continuation). That cannot find a deflation
    regime, which repels time iteration. Its rough rounds have smaller shocks instead: a second
    equilibrium may lie close by, and this approaches the one on the branch from its own side. The
    first are tiny, so that a branch which folds early makes them stall.

    With normal shocks the equations often have no solution far out in some tail, and a few points
    there can stall Newton's method. If it `may_cut`, it gives up that tail. Beyond
    the data's states at a bound it stiffens the terms that live there instead, as those states
    must stay.

    A solution that `is_draw` serves one likelihood. It stops sooner, and gives up sooner.
    """
    is_stable, order = bool(problem.stable.all()), settings.order
    rough = [(1, 1 / 32), (1, 0.125), (1, 0.5), (2, 0.75), (3, 0.92)]
    if is_stable:
        rough = [(2, 1.0)] * (problem.distance < _REMOTE * problem.size)
    rough = rough * is_cold
    is_loose = is_draw and is_stable  # a deflation regime magnifies what is left some fifty times
    at_rest, close = (_DRAW_AT_REST, _DRAW_TOLERANCE) if is_loose else (_AT_REST, _TOLERANCE)
    drag, stalls, ridge, cuts = 0.0, 0, 0.0, tuple[Cut, ...]()
    for _ in range(_MOST_ROUNDS):
        own, share = rough[0] if rough else (order, 1.0)
        fine = Fineness.of(
            replace(settings, order=min(own, order)), len(further), is_stable, further.size > 0
        )
        stiff = _STIFF if is_stable and (rough or drag) else 0.0
        fine = fine._replace(cuts=cuts, ridge=max(fine.ridge, stiff, ridge))
        equations = Galerkin.under(
            replace(problem, size=share * problem.size), rules, further, fine
        )
        root = _root(equations, drag, _ROUGH if rough or drag else close, is_draw)
        if not np.isfinite(root.residual):
            raise SolutionError("the equations have no real value under the decision rules")
        if may_cut and is_stable and not root.is_found and (few := equations.outliers(root.point)):
            direction, is_at_bound = few
            if is_at_bound and (stiffer := [x for x in _RIDGES if x > 2 * fine.ridge]):
                ridge = stiffer[0]
                continue
            if not is_at_bound and len(cuts) < len(_CUTS):
                cuts += (Cut(direction, _CUTS[len(cuts)]),)
                continue
        while not root.is_found:
            if (stalls := stalls + 1) > _MOST_STALLS or is_draw or not (is_stable or rough):
                raise SolutionError(f"Newton's method stalled at a residual of {root.residual:.1e}")
            if not is_stable:
                break
            root = _root(equations, drag := max(4 * drag, _DRAG), _ROUGH)
        if root.is_found and not (drag or rough) and equations.change(root.point) < at_rest:
            return Equilibrium(
                equations, root.point, root.jacobian, stalls > 0, bool(cuts or ridge)
            )
        rules, rough = equations.rules(root.point), rough if drag else rough[1:]
        drag = drag / 3 if drag > _DRAG / 6 else 0.0
    raise SolutionError("the ergodic set keeps moving from one round to the next")
