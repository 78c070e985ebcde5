"""Run one pass of a filter whose particles follow the data up to each quarter, and no further."""

import numpy as np

from zlbest.errors import InputError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.guide import Guide
from zlbest.filters.particle.lookahead.passes import Lookout
from zlbest.filters.particle.loop import filter_sample
from zlbest.filters.particle.proposal import Proposal, plan_height
from zlbest.filters.particle.setup import Pass, finish, make_room, make_task
from zlbest.filters.particle.state import Block
from zlbest.kernels.threads import in_lanes, lane_count
from zlbest.solvers.solution import Solution

__all__ = ["Pass", "particle_pass"]


def particle_pass(
    solution: Solution,
    observations: Observations,
    guided: bool,
    particles: int,
    key: int,
    draws: int = 0,
    history: bool = False,
    allowed: np.ndarray | None = None,
) -> Pass:
    """Filter once. With `draws`, keep all rows, and that many resampled particles a quarter.

    The guide cannot meet exact or censored data, so the look-ahead proposal then takes its place,
    without the twist.
    """
    task = make_task(solution, observations, allowed, draws, history)
    if guided and (task.observed.exact.any() or task.timeline.branch.any()):
        return (
            Lookout.of(solution, observations, task).untwisted().run(particles, key, draws, history)
        )
    if (exact := task.observed.exact.any(axis=0)).any():
        name = observations.names[int(exact.argmax())]
        raise InputError(
            f"this particle filter needs a measurement-error sd above zero for {name}; give it "
            f"with --measurement-sd {name}=SD, or use --filter lookahead"
        )
    task, (quarters, count) = (
        task._replace(particles=particles, key=key),
        task.observed.values.shape,
    )
    guide = Guide.empty(len(solution.regimes), 2 if solution.kinked else 1, task.step.shocks, count)
    clouds, record = make_room(task, quarters, draws, history, plan_height(guide) * guided)
    blocks = len(clouds[0].sums)
    lanes = lane_count(blocks // 4)
    rows = Block.for_lanes(lanes, task.step, count)
    proposals = Proposal.for_lanes(lanes, blocks * guided, guide)
    in_lanes(filter_sample, lanes, task, solution.start, clouds, rows, proposals, record)
    finish(solution, observations, task, record)
    return Pass(task, record, clouds[quarters % 2].weights)
