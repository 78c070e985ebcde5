"""Set up and run one pass of the particle filter."""

import math
from dataclasses import dataclass

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.cloud import Weights
from zlbest.filters.particle.guide import Guide, Observed
from zlbest.filters.particle.loop import Record, Scratch, Store, Task, sweep
from zlbest.filters.particle.proposal import HEAD
from zlbest.kernels.jit import BLOCK, aligned_zeros
from zlbest.kernels.threads import in_lanes, lane_count
from zlbest.solvers.polynomial_step import narrowed
from zlbest.solvers.solution import Solution

MAX_BYTES = 16e9


@dataclass(frozen=True)
class Pass:
    """A finished pass. Rows are the step's inputs, then its outputs; those not kept are NaN."""

    task: Task
    record: Record
    weights: Weights

    @property
    def log_likelihood(self) -> float:
        return float(self.record.increments.sum())

    def rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (quarter, kept row, ...) into inputs and outputs, each by (row, quarter, ...)."""
        step = self.task.step
        width = len(step.state_rows) + step.shocks + 2
        full = np.full((width + step.outputs, len(values), *values.shape[2:]), np.nan)
        full[self.task.kept] = np.moveaxis(values, 1, 0)
        return full[: width - 1], full[width:]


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
    """Filter once. With `draws`, keep all rows, and that many resampled particles a quarter."""
    step, (quarters, count) = solution.step, observations.values.shape
    sd, present = observations.sd(solution), ~np.isnan(observations.values)
    if (exact := present.any(axis=0) & (sd <= 0)).any():
        name = observations.names[int(exact.argmax())]
        raise InputError(
            f"a particle filter needs a measurement-error sd above zero for {name}; give it in the "
            f"model's shocks block, or with --measurement-sd {name}=SD"
        )
    if not 0 < step.shocks < BLOCK:
        raise InputError(f"a particle filter takes 1 to {BLOCK - 1} shocks, not {step.shocks}")
    precisions = present / np.where(sd > 0, sd, 1.0)
    observed = Observed(observations.rows, np.nan_to_num(observations.values), precisions)

    states, regimes = len(step.state_rows), len(solution.regimes)
    width = states + step.shocks + 2
    kept = [*(width + step.state_rows), width - 2]
    wanted = range(width + (0 if draws else step.margin_row), width + step.outputs)
    kept += [
        row for row in [*range(width - 2 if draws or history else 0), *wanted] if row not in kept
    ]
    if not (draws or history):
        read = [step.state_rows, observed.rows, np.arange(step.margin_row, step.outputs)]
        step = narrowed(step, np.concatenate(read))

    guide = Guide.empty(regimes, 2 if solution.kinked else 1, step.shocks, count)
    plan = len(guide.active) * (HEAD + step.shocks) + 1 if guided else 0
    stored = len(kept) if draws or history else states + 1
    _check_size(particles, stored * (2 + quarters * history) + plan + 10)
    blocks = -(-particles // BLOCK)
    lanes = lane_count(blocks // 4)
    heights = width + step.outputs, 4, max(states, step.shocks) + 4, max(count, 6) + 1, plan
    scratch = Scratch(*(aligned_zeros(lanes, height, BLOCK) for height in heights))
    record = Record(
        increments=np.full(quarters, -np.inf),
        ess=np.zeros(quarters),
        undefined=np.zeros(quarters),
        means=np.zeros((quarters + 1, len(kept))),
        draws=np.zeros((quarters if draws else 0, len(kept), draws)),
        history=np.zeros((quarters * history, blocks, len(kept), BLOCK)),
        parents=np.zeros((quarters + 1 if history else 1, blocks * BLOCK), np.int64),
        picks=np.zeros(draws, np.int64),
    )
    allowed = np.ones((quarters, regimes)) if allowed is None else allowed
    chances = solution.transition * allowed[:, None]
    task = Task(
        step, solution.transition, observed, allowed, chances, np.array(kept), particles, key
    )
    weights = Weights.empty(blocks), Weights.empty(blocks), Weights.empty(blocks * guided)
    plans, clouds = (
        aligned_zeros(blocks * guided, plan, BLOCK),
        aligned_zeros(2, blocks, stored, BLOCK),
    )
    store = Store(clouds, weights, plans, np.zeros((blocks, len(kept))))
    in_lanes(sweep, lanes, task, solution.start, guide, store, scratch, record)
    if not np.isfinite(record.increments).all():
        done = int(np.isfinite(record.increments).argmin())
        raise SolutionError(
            f"{solution.model.name}: the particle filter collapsed in "
            f"{observations.quarters[done]}: the solution is defined at no particle's state",
            "filter collapsed",
        )
    record.increments[:] += np.log(np.where(present, precisions / math.sqrt(2 * math.pi), 1)).sum(
        axis=1
    )
    return Pass(task, record, weights[quarters % 2])


def _check_size(particles: int, numbers_each: int) -> None:
    if particles < 1:
        raise InputError(f"the number of particles must be at least 1, not {particles}")
    if (size := 8.0 * particles * numbers_each) > MAX_BYTES:
        raise InputError(
            f"{particles:,} particles would need {size / 1e9:,.0f} GB; the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB"
        )
