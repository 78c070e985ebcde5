"""The guided proposal for one block of particles: look ahead, then draw and weigh.

The proposal mixes the guide's components, each cut at its side of the kink. Small shares of uncut
components and of the prior cover what the linearisation misses, and bound the weights.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.block_rows import copy_where, leave_logs
from zlbest.filters.particle.cloud import Weights, gather, resample, tally
from zlbest.filters.particle.guide import Guide, linearise, select_component
from zlbest.filters.particle.state import Block, Cloud, Task, advance
from zlbest.filters.particle.tails import upper_quantile, upper_tail
from zlbest.kernels.elementary import exp, log
from zlbest.kernels.jit import BLOCK, aligned_zeros, inlined, inner
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, multiply
from zlbest.kernels.simd import Memory, Value, columns, rowwise, select
from zlbest.solvers.step import Step

_UNCUT, _PRIOR = 0.03, 0.005
_FAR = 7.0  # a cut this many standard deviations away is dropped

# A plan has these rows for each component, then the mean of each shock.
SHARE, CUT, MASS, HEAD = 0, 1, 2, 3


class Mixture(NamedTuple):
    """The rows in which one lane draws from the proposal and finds its density."""

    plan: np.ndarray  # the parents' plans
    chosen: np.ndarray  # the component drawn, or -1 for the prior
    draw: np.ndarray
    prior: np.ndarray  # minus half the prior's log density
    exponent: np.ndarray
    chance: np.ndarray  # of a regime, given the last
    density: np.ndarray  # of the components, and then the share that they leave to the prior


class Proposal(NamedTuple):
    """The guide, each particle's plan, and the weights by which parents are chosen."""

    guide: Guide
    plans: np.ndarray  # block, row, column; empty for the bootstrap
    weights: Weights
    sample: np.ndarray  # of particles, to try the components on
    mixture: Mixture

    @classmethod
    def for_lanes(cls, lanes: int, blocks: int, guide: Guide) -> "Proposal":
        """With a leading axis of lanes in the mixture's rows, for `proposal_of`."""
        height = plan_height(guide)
        mixture = Mixture(
            aligned_zeros(lanes, height, BLOCK),
            *[*(aligned_zeros(lanes, BLOCK) for _ in range(5)), aligned_zeros(lanes, 2, BLOCK)],
        )
        plans = aligned_zeros(blocks, height, BLOCK)
        return cls(guide, plans, Weights.empty(blocks), np.zeros(BLOCK, np.int64), mixture)


def plan_height(guide: Guide) -> int:
    components, shocks = guide.mode.shape
    return components * (HEAD + shocks) + 1


@inlined
def proposal_of(proposals: Proposal, lane: int) -> Proposal:
    guide, plans, weights, sample, rows = proposals
    mixture = Mixture(
        rows.plan[lane],
        rows.chosen[lane],
        rows.draw[lane],
        rows.prior[lane],
        rows.exponent[lane],
        rows.chance[lane],
        rows.density[lane],
    )
    return Proposal(guide, plans, weights, sample, mixture)


@inner
def plan_rows(step: Step, c: int) -> int:
    return c * (HEAD + step.shocks)


@inner
def prepare(
    task: Task, t: int, proposal: Proposal, cloud: Cloud, mean: np.ndarray, block: Block
) -> None:
    """Linearise each component, and drop a branch that a sample of particles has no use for."""
    step, guide, plan = task.step, proposal.guide, proposal.mixture.plan
    for k in range(step.states):
        fill(block.rows[k], mean[k])
    for c in range(len(guide.active)):
        linearise(task, t, guide, c, block)
    if guide.branches == 1:
        return
    resample(cloud.weights, 0.5, BLOCK, 0, proposal.sample)
    gather(cloud.particles, 0, step.states + 1, proposal.sample, block.rows)
    copy(block.rows[step.states], block.previous)
    _plan(task, t, proposal, block, plan)
    for c in range(len(guide.active)):
        mine, other = plan[plan_rows(step, c) + SHARE], plan[plan_rows(step, c ^ 1) + SHARE]
        useful = False
        for i in range(BLOCK):
            useful |= mine[i] >= 1e-9 * other[i]
        guide.active[c] &= useful


@inlined
def look_ahead(task: Task, t: int, proposal: Proposal, cloud: Cloud, b: int, block: Block) -> None:
    """Plan for block b, and weigh its particles by how well they predict quarter t."""
    plan, logs = proposal.plans[b], proposal.weights.logs[b]
    for k in range(task.step.states):
        copy(cloud.particles[b, k], block.rows[k])
    copy(cloud.particles[b, task.step.states], block.previous)
    _plan(task, t, proposal, block, plan)
    copy(cloud.weights.logs[b], logs)
    add_scaled(1.0, plan[len(plan) - 1], logs)
    tally(proposal.weights, b, task.particles)


@inner
def _plan(task: Task, t: int, proposal: Proposal, block: Block, plan: np.ndarray) -> None:
    """Plan each component for the block's states and previous regimes.

    The plan's last row gets the log of each particle's approximate predictive density.
    """
    step, observed, guide, chances = task.step, task.observed, proposal.guide, task.chances[t]
    inputs, outputs, gaps = block.rows, block.outputs, block.gaps
    chance, total = proposal.mixture.chance, proposal.mixture.density[0]
    components, evidence = len(guide.active), plan[len(plan) - 1]
    fill(evidence, -1e300)
    for c in range(components):
        own = plan[plan_rows(step, c) :]
        share, means = own[SHARE], own[HEAD:]
        if not guide.active[c]:
            fill(share, 0.0)
            continue
        select_component(step, guide.branches, c, inputs)
        for j in range(step.shocks):
            fill(inputs[step.shock_row + j], guide.mode[c, j])
            fill(means[j], 0.0)
        advance(task, t, inputs)
        for o, row in enumerate(observed.rows):
            level = observed.values[t, o] * observed.precisions[t, o]
            for j in range(step.shocks):
                level += guide.slopes[c, o, j] * guide.mode[c, j]
            fill(gaps[o], level)
            add_scaled(-observed.precisions[t, o], outputs[row], gaps[o])
            for j in range(step.shocks):
                add_scaled(guide.gain[c, j, o], gaps[o], means[j])
        fill(share, guide.log_volume[c])
        for o in range(len(observed.rows)):
            for j in range(step.shocks):
                add_scaled(-guide.slopes[c, o, j], means[j], gaps[o])
            add_squares(-0.5, gaps[o], share)
        for j in range(step.shocks):
            add_squares(-0.5, means[j], share)
        fill(own[MASS], 1.0)
        if guide.branches == 1:
            fill(own[CUT], -math.inf)
        else:
            _place_cut(step, guide, c, outputs[step.margin_row], own)
        for r in range(len(chances)):
            _set_where(block.previous, float(r), chances[r, c // guide.branches], chance)
        _weigh_component(chance, own, evidence)
    fill(total, 1e-300)
    for c in range(components):
        if guide.active[c]:
            leave_logs(evidence, plan[plan_rows(step, c) + SHARE], total)
    _finish_evidence(total, evidence)
    for c in range(components):
        share = plan[plan_rows(step, c) + SHARE]
        multiply(total, share, share)


@rowwise
def _set_where(labels: Memory, label: Value, value: Value, out: Memory) -> None:
    for at in columns():
        out[0, at] = select(labels[0, at].equals(label), value, out[0, at])


@rowwise
def _weigh_component(chance: Memory, own: Memory, top: Memory) -> None:
    for at in columns():
        value = own[SHARE, at] + log(own[MASS, at] * chance[0, at])
        own[SHARE, at] = select(value > -1e300, value, -math.inf)
        top[0, at] = select(value > top[0, at], value, top[0, at])


@rowwise
def _finish_evidence(total: Memory, evidence: Memory) -> None:
    """Also turn `total` into the factor that normalises the shares."""
    for at in columns():
        # A particle that no component can serve keeps a chance, through the prior.
        evidence[0, at] = select(total[0, at] > 0.5, evidence[0, at] + log(total[0, at]), -50.0)
        total[0, at] = (1.0 - _PRIOR) / total[0, at]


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
            own[MASS, i] = upper_tail(cut[i])


@inner
def propose(
    task: Task, proposal: Proposal, parents: np.ndarray, block: Block, logs: np.ndarray
) -> None:
    """Replace the prior's shocks and regime in the block; log(prior / proposal) goes in `logs`."""
    step, guide, plans = task.step, proposal.guide, proposal.plans
    plan, chosen, draw, prior, exponent, chance, mixture = proposal.mixture
    shocks, regime = block.rows[step.shock_row :], block.rows[step.regime_row]
    uniform, normal, components = block.uniform, block.normal, len(guide.active)
    fill(chosen, -1.0)
    for c in range(components):
        if not guide.active[c]:
            continue
        at = plan_rows(step, c)
        gather(plans, at, at + HEAD + step.shocks, parents, plan)
        own = plan[at:]
        _choose(float(c), own, uniform[1], chosen)
        _set_where(chosen, float(c), float(c // guide.branches), regime)
        for i in range(BLOCK):
            if normal[0, i] < own[CUT, i] and chosen[i] == c and uniform[2, i] > _UNCUT:
                normal[0, i] = upper_quantile(uniform[3, i] * own[MASS, i])
        for j in range(step.shocks):
            copy(own[HEAD + j], draw)
            for k in range(step.shocks):
                add_scaled(guide.factor[c, j, k], normal[k], draw)
            copy_where(chosen, float(c), draw, shocks[j])

    # Densities are divided by the square root of the prior's, which keeps huge shocks in range.
    fill(prior, 0.0)
    for j in range(step.shocks):
        add_squares(0.25, shocks[j], prior)
    fill(mixture[0], 0.0)
    fill(mixture[1], 1.0)
    for c in range(components):
        if not guide.active[c]:
            continue
        own = plan[plan_rows(step, c) :]
        fill(exponent, -guide.log_volume[c])
        for k in range(step.shocks - 1, -1, -1):
            fill(draw, 0.0)
            for j in range(step.shocks):
                add_scaled(guide.inverse[c, k, j], shocks[j], draw)
                add_scaled(-guide.inverse[c, k, j], own[HEAD + j], draw)
            add_squares(-0.5, draw, exponent)
        _add_density(own, draw, exponent, prior, regime, float(c // guide.branches), mixture)
    gather(plans, len(plan) - 1, len(plan), parents, plan)
    for i in range(BLOCK):
        chance[i] = task.transition[int(block.previous[i]), int(regime[i])]
    _log_ratio(mixture, chance, prior, plan[len(plan) - 1], logs)


@rowwise
def _choose(component: Value, own: Memory, left: Memory, chosen: Memory) -> None:
    for at in columns():
        hit = (left[0, at] >= 0.0) & (left[0, at] < own[SHARE, at])
        chosen[0, at] = select(hit, component, chosen[0, at])
        left[0, at] -= own[SHARE, at]


@rowwise
def _add_density(
    own: Memory,
    across: Memory,
    exponent: Memory,
    prior: Memory,
    regimes: Memory,
    regime: Value,
    mixture: Memory,
) -> None:
    """Add a component's density to row 0 of `mixture`, and take its share off row 1."""
    for at in columns():
        share = own[SHARE, at]
        side = _UNCUT + select(across[0, at] >= own[CUT, at], (1.0 - _UNCUT) / own[MASS, at], 0.0)
        density = share * side * exp(exponent[0, at] + prior[0, at])
        mixture[0, at] += select(regimes[0, at].equals(regime) & (share > 0.0), density, 0.0)
        mixture[1, at] -= share


@rowwise
def _log_ratio(
    mixture: Memory, chance: Memory, prior: Memory, evidence: Memory, out: Memory
) -> None:
    for at in columns():
        density = mixture[0, at] / chance[0, at] + mixture[1, at] * exp(0.0 - prior[0, at])
        out[0, at] = 0.0 - evidence[0, at] - log(density) - prior[0, at]
