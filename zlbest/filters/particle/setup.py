"""What every particle filter does before and after its compiled pass."""

import math

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.families import Families
from zlbest.filters.particle.state import Cloud, Observed, Record, Task, Timeline
from zlbest.kernels.jit import BLOCK
from zlbest.solvers.linear.polynomial_step import narrowed
from zlbest.solvers.solution import Solution

MAX_BYTES = 16e9


def make_task(
    solution: Solution,
    observations: Observations,
    allowed: np.ndarray | None,
    draws: int = 0,
    history: bool = False,
) -> Task:
    """A task with no particles and no key yet, which keeps the rows that a record will need."""
    step, seen = solution.step, observations.under(solution)
    if not 0 < step.shocks < BLOCK:
        raise InputError(f"a particle filter takes 1 to {BLOCK - 1} shocks, not {step.shocks}")
    present = ~np.isnan(seen.values)
    precisions = present / np.where(seen.sd > 0, seen.sd, 1.0)
    exact = present & (seen.sd <= 0)
    observed = Observed(observations.rows, np.nan_to_num(seen.values), precisions, exact)

    kept = [*(step.inputs + step.state_rows), step.regime_row]
    inputs = range(step.regime_row if draws or history else 0)
    outputs = step.inputs + np.arange(0 if draws else step.margin_row, step.outputs)
    kept += [row for row in [*inputs, *outputs] if row not in kept]
    steps = [step, *(stage.step for stage in seen.stages[1:])]
    if not (draws or history):
        read = [step.state_rows, observed.rows, np.arange(step.margin_row, step.outputs)]
        steps = [narrowed(item, np.concatenate(read)) for item in steps]
    constants = np.zeros((len(steps), max(len(item.constants) for item in steps)))
    for row, item in zip(constants, steps, strict=True):
        row[: len(item.constants)] = item.constants
    timeline = Timeline(
        np.array([item.address for item in steps], np.int64),
        constants,
        np.array(seen.stage, np.int64),
        np.array(seen.scales, float, order="C"),
        np.array(seen.branch, np.int64),
    )
    allowed = np.ones((len(present), len(solution.regimes))) if allowed is None else allowed
    chances = solution.transition * allowed[:, None]
    transition = solution.transition
    return Task(steps[0], transition, observed, timeline, allowed, chances, np.array(kept), 0, 0)


def make_room(
    task: Task, quarters: int, draws: int, history: bool, plan: int
) -> tuple[tuple[Cloud, Cloud], Record]:
    """The clouds and the record. `plan` is how many numbers the proposal keeps for a particle."""
    kept = len(task.kept)
    stored = kept if draws or history else task.step.states + 1
    _check_size(task.particles, stored * (2 + quarters * history) + plan + 10)
    blocks = -(-task.particles // BLOCK)
    record = Record(
        increments=np.full(quarters, -np.inf),
        variances=np.zeros(quarters),
        families=Families.of(task.particles),
        ess=np.full(quarters, float(task.particles)),
        undefined=np.zeros(quarters),
        means=np.zeros((quarters + 1, kept)),
        regimes=np.zeros((quarters, len(task.transition))),
        draws=np.zeros((quarters if draws else 0, kept, draws)),
        history=np.zeros((quarters * history, blocks, kept, BLOCK)),
        parents=np.zeros((quarters if history else 1, blocks * BLOCK), np.int64),
        picks=np.zeros(draws, np.int64),
    )
    return (Cloud.empty(blocks, stored, kept), Cloud.empty(blocks, stored, kept)), record


def _check_size(particles: int, numbers_each: int) -> None:
    if particles < 1:
        raise InputError(f"the number of particles must be at least 1, not {particles}")
    if (size := 8.0 * particles * numbers_each) > MAX_BYTES:
        raise InputError(
            f"{particles:,} particles would need {size / 1e9:,.0f} GB; the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB"
        )


def finish(solution: Solution, observations: Observations, task: Task, record: Record) -> None:
    """Refuse a pass that stopped early, and add the constants of the normal densities."""
    if not np.isfinite(record.increments).all():
        done = int(np.isfinite(record.increments).argmin())
        at = done - len(record.increments)
        cause = (
            "no particle can produce that quarter's data"
            if task.observed.exact[at].any() or task.timeline.branch[at]
            else "the solution is defined at no particle's state"
        )
        raise SolutionError(
            f"{solution.model.name}: the particle filter collapsed in "
            f"{observations.quarters[done]}: {cause}",
            "filter collapsed",
        )
    precisions = task.observed.precisions[-len(record.increments) :]
    densities = np.where(precisions > 0, precisions / math.sqrt(2 * math.pi), 1)
    record.increments[:] += np.log(densities).sum(axis=1)
