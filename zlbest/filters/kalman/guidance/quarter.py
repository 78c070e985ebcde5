"""One quarter: every spell and promise that the data leave open, each with its normal belief.

Given the spell's length d the solution is affine, whatever the promise g <= d. So with y the data
and s the survey, a parent belief contributes, for each d and g,

    P(g | last promise) * p(y | d) * P(the spell is d | g, y) * N(s - d; 0, sd^2).

The second factor is a Kalman update. The third is the chance that the rate is above its bound at
lift-off, and that the rule asks for the bound in each quarter from g to d - 1.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.kalman.guidance.cuts import Cutting, cut, cut_both
from zlbest.filters.kalman.recursion import NO_PATH, SINGULAR, Search, find_spell
from zlbest.filters.kalman.update import Belief, Measurement, Notes, assign
from zlbest.kernels.jit import inner, kernel
from zlbest.solvers.pieces import LONGEST_SPELL, Promises

NEGLIGIBLE = 14.0  # in logs: what is a million times less likely than the best is dropped


class Parents(NamedTuple):
    """Beliefs about last quarter's states, each with one value of the promise."""

    log_weights: np.ndarray
    promises: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


class Children(NamedTuple):
    """Beliefs about z. Promises that lead to the same belief share it."""

    log_weights: np.ndarray  # by (child, promise)
    parents: np.ndarray
    spells: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    pieces: np.ndarray  # without the last row; those beyond the spell's limits are not filled
    sites: np.ndarray  # of the rows after the step's outputs


class Quarter(NamedTuple):
    """What is known of it, besides the `Measurement` of the other observables."""

    survey: float  # NaN if there is none
    sd: float
    branch: int
    scales: np.ndarray


class Scratch(NamedTuple):
    prior: Belief
    updated: Belief
    notes: Notes
    piece: np.ndarray
    cutting: Cutting  # its rows are part of `piece`


@inner
def _copy(source: Belief, target: Belief) -> None:
    assign(source.mean, target.mean)
    for i in range(len(target.mean)):
        assign(source.covariance[i], target.covariance[i])


@inner
def _log_chance(law: Promises, last: int, spell: int, promise: int) -> float:
    """Of a promise, after the `last` one. Off the bound, none can be made."""
    chance = law.chance if last or spell else 0.0
    total = chance / (law.longest + 1) + (1 - chance) * (promise == max(last - 1, 0))
    return math.log(total) if total and promise <= law.longest else -math.inf


@inner
def _keep(work: Scratch, parent: int, spell: int, children: Children, at: int) -> None:
    children.parents[at], children.spells[at] = parent, spell
    children.log_weights[at] = -math.inf
    _copy(
        work.cutting.belief,
        Belief(children.means[at], children.covariances[at], work.prior.diffuse),
    )
    for row in range(children.pieces.shape[1] - LONGEST_SPELL + spell):
        assign(work.piece[row], children.pieces[at, row])
    for row in range(children.sites.shape[1]):
        assign(work.cutting.sites[row], children.sites[at, row])


@inner
def _restrict(work: Scratch, last: int, spell: int, promise: int, is_slack: bool) -> float:
    """Go on from the next longer promise to this one. Give the log chance of what that adds.

    Row 0 says that the rule binds today, which must hold for a spell to begin.
    """
    cutting, begins = work.cutting, spell > 0 and not last
    if promise < spell - 1:
        return 0.0 if begins and not promise else cut(cutting, 1 + promise)
    _copy(work.updated, cutting.belief)
    cutting.sites[:] = math.nan
    if promise < spell:
        log_chance = cut_both(cutting, 1 + spell, spell)
        return log_chance + cut(cutting, 0) if begins and promise else log_chance
    if begins:
        return cut_both(cutting, 1 + spell, 0)
    return 0.0 if is_slack else cut(cutting, 1 + spell)


@kernel
def expand(
    law: Promises,
    search: Search,
    rest: np.ndarray,
    evidence: Measurement,
    quarter: Quarter,
    parents: Parents,
    work: Scratch,
    children: Children,
) -> int:
    """Fill `children` and give their number, which is their room if they need more.

    If there are none, give minus the status that says why.
    """
    prior, states = work.prior, parents.means.shape[1]
    shortest, longest = int(quarter.branch < 0), 0 if quarter.branch > 0 else LONGEST_SPELL
    is_surveyed = not math.isnan(quarter.survey)
    middle = int(min(max(quarter.survey + 0.5, shortest), longest)) if is_surveyed else shortest
    # The fit can collapse at one length and recover beyond it, as where a peg's effect explodes.
    # So all shorter spells are tried, and all longer ones that a promise and the survey allow.
    surely = float(law.longest if is_surveyed or shortest or parents.promises.max() else 0)
    if is_surveyed:
        surely = min(surely, quarter.survey + quarter.sd * math.sqrt(2 * NEGLIGIBLE))
    for i in range(len(quarter.scales)):
        prior.covariance[states + i, states + i] = quarter.scales[i] ** 2
    count, best, spell, direction = 0, -math.inf, middle, 1
    while spell >= shortest:  # upwards from the survey until nothing is left, and then downwards
        search.inputs[-1], here, surprise = spell, -math.inf, 0.0
        if is_surveyed:
            surprise = ((quarter.survey - spell) / quarter.sd) ** 2
            surprise = 0.5 * (surprise + math.log(2 * math.pi * quarter.sd**2))
        for parent, last in enumerate(parents.promises):
            assign(parents.means[parent], prior.mean[:states])
            for i in range(states):
                assign(parents.covariances[parent, i], prior.covariance[i, :states])
            fit, status = find_spell(
                search, rest, evidence, prior, work.updated, work.notes, work.piece
            )
            if status == SINGULAR:
                return -SINGULAR
            fit += parents.log_weights[parent] - surprise
            if not fit > best - NEGLIGIBLE:
                continue
            region, is_new = 0.0, True
            for promise in range(spell, -1, -1):
                change = _restrict(work, last, spell, promise, quarter.branch > 0)
                is_fresh = promise >= spell - 1
                region, is_new = (
                    change + (0.0 if is_fresh else region),
                    is_new or is_fresh or change < 0,
                )
                if not fit + region > best - NEGLIGIBLE and promise < spell:
                    break
                weight = fit + region + _log_chance(law, last, spell, promise)
                if weight > best - NEGLIGIBLE:
                    if is_new:
                        _keep(work, parent, spell, children, count)
                        count, is_new = count + 1, False
                        if count == len(children.spells):
                            return count
                    children.log_weights[count - 1, promise] = weight
                    here, best = max(here, weight), max(best, weight)
        is_spent = here == -math.inf and best > -math.inf and spell >= surely
        if direction > 0 and (is_spent or spell == longest):
            spell, direction = middle, -1
        spell += direction
    return count if count else -NO_PATH
