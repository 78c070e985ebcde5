"""The guided proposal for one block of particles: look ahead, then draw and weigh.

The proposal mixes the guide's components, each cut at its side of the kink. Small shares of uncut
components and of the prior cover what the linearisation misses, and bound the weights.
"""

import math

import numpy as np

from zlbest.filters.cloud import add_scaled, add_squares, copy, fill, gather
from zlbest.filters.guide import Guide, Observed, select_component
from zlbest.kernels.elementary import exp, log, select
from zlbest.kernels.jit import BLOCK, call_block, inner
from zlbest.solvers.step import Step

_UNCUT, _PRIOR = 0.03, 0.005
_FAR = 7.0  # a cut this many standard deviations away is dropped

# A plan has these rows for each component, then the mean of each shock.
SHARE, CUT, MASS, HEAD = 0, 1, 2, 3


@inner
def plan_rows(step: Step, c: int) -> int:
    return c * (HEAD + step.shocks)


@inner
def _upper_tail(x: float) -> float:
    return 0.5 * math.erfc(x * math.sqrt(0.5))


@inner
def _upper_quantile(probability: float) -> float:
    """Invert the normal tail by Newton's method on its logarithm, which is concave."""
    x = math.sqrt(-2.0 * math.log(probability))
    for _ in range(50):
        tail = _upper_tail(x)
        move = math.log(tail / probability) * tail * math.sqrt(2 * math.pi) * math.exp(0.5 * x * x)
        x += move
        if abs(move) < 1e-7:
            break
    return x


@inner
def look_ahead(
    step: Step,
    observed: Observed,
    t: int,
    guide: Guide,
    chances: np.ndarray,
    previous: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    work: np.ndarray,
    plan: np.ndarray,
) -> None:
    """Plan each component for the states in `inputs`, whose regimes were `previous`.

    The plan's last row gets the log of each particle's approximate predictive density.
    """
    count, components, evidence = len(step.state_rows), len(guide.active), plan[len(plan) - 1]
    fill(evidence, -1e300)
    for c in range(components):
        own = plan[plan_rows(step, c) :]
        share, cut, mass, means = own[SHARE], own[CUT], own[MASS], own[HEAD:]
        if not guide.active[c]:
            fill(share, 0.0)
            continue
        select_component(step, guide.branches, c, inputs)
        for j in range(step.shocks):
            fill(inputs[count + j], guide.mode[c, j])
            fill(means[j], 0.0)
        call_block(step.address, step.constants, inputs, outputs)
        for o, row in enumerate(observed.rows):
            level = observed.values[t, o] * observed.precisions[t, o]
            for j in range(step.shocks):
                level += guide.slopes[c, o, j] * guide.mode[c, j]
            fill(work[o], level)
            add_scaled(-observed.precisions[t, o], outputs[row], work[o])
            for j in range(step.shocks):
                add_scaled(guide.gain[c, j, o], work[o], means[j])
        fill(share, guide.log_volume[c])
        for o in range(len(observed.rows)):
            for j in range(step.shocks):
                add_scaled(-guide.slopes[c, o, j], means[j], work[o])
            add_squares(-0.5, work[o], share)
        for j in range(step.shocks):
            add_squares(-0.5, means[j], share)
        fill(mass, 1.0)
        if guide.branches == 1:
            fill(cut, -math.inf)
        else:
            _place_cut(step, guide, c, outputs[step.margin_row], own)
        for i in range(BLOCK):
            work[0, i] = chances[int(previous[i]), c // guide.branches]
        for i in range(BLOCK):
            value = share[i] + log(mass[i] * work[0, i])
            share[i] = select(value > -1e300, value, -math.inf)
            evidence[i] = select(value > evidence[i], value, evidence[i])
    total = work[0]
    fill(total, 1e-300)
    for c in range(components):
        if guide.active[c]:
            share = plan[plan_rows(step, c) + SHARE]
            for i in range(BLOCK):
                share[i] = exp(share[i] - evidence[i])
                total[i] += share[i]
    for c in range(components):
        share = plan[plan_rows(step, c) + SHARE]
        for i in range(BLOCK):
            share[i] *= (1.0 - _PRIOR) / total[i]
    for i in range(BLOCK):
        # A particle that no component can serve keeps a chance, through the prior.
        evidence[i] = select(total[i] > 0.5, evidence[i] + log(total[i]), -50.0)


@inner
def _place_cut(step: Step, guide: Guide, c: int, margin: np.ndarray, own: np.ndarray) -> None:
    """The value of v[0] above which the branch holds, and the probability of that."""
    cut, level, inverse = own[CUT], 0.0, 1.0 / guide.margin_sd[c]
    for j in range(step.shocks):
        level += guide.margin_slopes[c, j] * guide.mode[c, j]
    fill(cut, level * inverse)
    add_scaled((2.0 * (c % guide.branches) - 1.0) * inverse, margin, cut)
    for j in range(step.shocks):
        add_scaled(-guide.margin_slopes[c, j] * inverse, own[HEAD + j], cut)
    for i in range(BLOCK):
        if cut[i] < -_FAR:
            cut[i] = -math.inf
        else:
            cut[i] = min(cut[i], 30.0)
            own[MASS, i] = _upper_tail(cut[i])


@inner
def propose(
    step: Step,
    guide: Guide,
    transition: np.ndarray,
    plans: np.ndarray,
    parents: np.ndarray,
    previous: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
    inputs: np.ndarray,
    work: np.ndarray,
    plan: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Replace the prior's shocks and regime in `inputs`; log(prior / proposal) goes in `logs`."""
    count, components = len(step.state_rows), len(guide.active)
    shocks, regime = inputs[count:], inputs[count + step.shocks]
    chosen, left, draw, density = work[0], uniform[1], work[1], work[2]
    fill(chosen, -1.0)
    for c in range(components):
        if not guide.active[c]:
            continue
        at = plan_rows(step, c)
        for row in range(at, at + HEAD + step.shocks):
            gather(plans, row, parents, plan[row])
        own = plan[at:]
        for i in range(BLOCK):
            hit = (left[i] >= 0.0) & (left[i] < own[SHARE, i])
            chosen[i] = select(hit, c, chosen[i])
            regime[i] = select(hit, c // guide.branches, regime[i])
            left[i] -= own[SHARE, i]
        for i in range(BLOCK):
            if chosen[i] == c and normal[0, i] < own[CUT, i] and uniform[2, i] > _UNCUT:
                normal[0, i] = _upper_quantile(uniform[3, i] * own[MASS, i])
        for j in range(step.shocks):
            copy(own[HEAD + j], draw)
            for k in range(step.shocks):
                add_scaled(guide.factor[c, j, k], normal[k], draw)
            for i in range(BLOCK):
                shocks[j, i] = select(chosen[i] == c, draw[i], shocks[j, i])

    # The density of the mixture, relative to the prior density of the shocks.
    prior, exponent, remainder = work[0], work[3], uniform[1]
    fill(prior, 0.0)
    fill(density, 0.0)
    fill(remainder, 1.0)
    for j in range(step.shocks):
        add_squares(0.5, shocks[j], prior)
    for c in range(components):
        if not guide.active[c]:
            continue
        own = plan[plan_rows(step, c) :]
        copy(prior, exponent)
        for k in range(step.shocks - 1, -1, -1):
            fill(draw, 0.0)
            for j in range(step.shocks):
                add_scaled(guide.inverse[c, k, j], shocks[j], draw)
                add_scaled(-guide.inverse[c, k, j], own[HEAD + j], draw)
            add_squares(-0.5, draw, exponent)
        volume, mine = guide.log_volume[c], float(c // guide.branches)
        for i in range(BLOCK):
            side = _UNCUT + select(draw[i] >= own[CUT, i], (1.0 - _UNCUT) / own[MASS, i], 0.0)
            term = own[SHARE, i] * side * exp(exponent[i] - volume - 0.5 * prior[i])
            density[i] += select((regime[i] == mine) & (own[SHARE, i] > 0.0), term, 0.0)
            remainder[i] -= own[SHARE, i]
    gather(plans, len(plan) - 1, parents, logs)
    for i in range(BLOCK):
        draw[i] = transition[int(previous[i]), int(regime[i])]
    for i in range(BLOCK):
        # Both terms were scaled by exp(-prior / 2), which keeps them finite for huge shocks.
        ratio = density[i] / draw[i] + remainder[i] * exp(-0.5 * prior[i])
        logs[i] = -logs[i] - log(ratio) - 0.5 * prior[i]
