"""Set up and run one pass of the particle filter."""

import math
from dataclasses import dataclass

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.cloud import Weights
from zlbest.filters.particle.guide import Guide
from zlbest.filters.particle.loop import filter_sample
from zlbest.filters.particle.proposal import Proposal, plan_height
from zlbest.filters.particle.state import Block, Cloud, Observed, Record, Task
from zlbest.kernels.jit import BLOCK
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
        full = np.full((step.inputs + step.outputs, len(values), *values.shape[2:]), np.nan)
        full[self.task.kept] = np.moveaxis(values, 1, 0)
        return full[: step.branch_row], full[step.inputs :]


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

    regimes = len(solution.regimes)
    kept = [*(step.inputs + step.state_rows), step.regime_row]
    inputs = range(step.regime_row if draws or history else 0)
    outputs = step.inputs + np.arange(0 if draws else step.margin_row, step.outputs)
    kept += [row for row in [*inputs, *outputs] if row not in kept]
    if not (draws or history):
        read = [step.state_rows, observed.rows, np.arange(step.margin_row, step.outputs)]
        step = narrowed(step, np.concatenate(read))

    guide = Guide.empty(regimes, 2 if solution.kinked else 1, step.shocks, count)
    plan = plan_height(guide) if guided else 0
    stored = len(kept) if draws or history else step.states + 1
    _check_size(particles, stored * (2 + quarters * history) + plan + 10)
    blocks = -(-particles // BLOCK)
    lanes = lane_count(blocks // 4)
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
    clouds = Cloud.empty(blocks, stored, len(kept)), Cloud.empty(blocks, stored, len(kept))
    rows = Block.for_lanes(lanes, step, count)
    proposals = Proposal.for_lanes(lanes, blocks * guided, guide)
    in_lanes(filter_sample, lanes, task, solution.start, clouds, rows, proposals, record)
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
    return Pass(task, record, clouds[quarters % 2].weights)


def _check_size(particles: int, numbers_each: int) -> None:
    if particles < 1:
        raise InputError(f"the number of particles must be at least 1, not {particles}")
    if (size := 8.0 * particles * numbers_each) > MAX_BYTES:
        raise InputError(
            f"{particles:,} particles would need {size / 1e9:,.0f} GB; the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB"
        )
