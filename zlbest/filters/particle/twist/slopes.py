"""Values and slopes of the step at chosen points, in any quarter's setting."""

from dataclasses import dataclass

import numpy as np

from zlbest.filters.particle.state import Task, advance
from zlbest.kernels.jit import BLOCK, aligned_zeros, long_kernel
from zlbest.kernels.rows import fill
from zlbest.solvers.step import Start

_DIFFERENCE = 1e-4  # in sds
_UNMOVED = np.empty(0)


@long_kernel
def _read(
    task: Task,
    sites: np.ndarray,
    points: np.ndarray,
    steps: np.ndarray,
    read: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each point is read with each of its inputs moved by that one of `steps`, and then unmoved."""
    step, each, count = task.step, len(steps) + 1, out.shape[2]
    for s in range(len(sites)):
        for first in range(0, count, BLOCK):
            width = min(BLOCK, count - first)
            for i in range(BLOCK):
                point, moved = divmod(np.uint64(first + min(i, width - 1)), np.uint64(each))
                for k in range(step.regime_row):
                    row = step.shock_row + k if k < step.shocks else k - step.shocks
                    rows[np.uint64(row), i] = points[s, k, point]
                if moved < len(steps):
                    k = int(moved)
                    rows[step.shock_row + k if k < step.shocks else k - step.shocks, i] += steps[k]
            fill(rows[step.regime_row], float(sites[s, 1]))
            fill(rows[step.branch_row], float(sites[s, 2]))
            advance(task, sites[s, 0], rows)
            for k in range(len(read)):
                values, found = rows[step.inputs + read[k]], out[s, k, first:]
                for i in range(width):
                    found[i] = values[i]


@dataclass(frozen=True)
class StepReader:
    """Reads the observables, the next states and the margin.

    A site is (quarter, regime, branch). A point is (standardised shocks, last states, 1).
    """

    task: Task
    rows: np.ndarray
    sizes: np.ndarray  # the sd of each shock and state

    @classmethod
    def of(cls, task: Task, start: Start) -> "StepReader":
        step, sd = task.step, np.linalg.norm(start.factor, axis=1)
        # A state that does not vary, or only by rounding, still needs a difference that shows.
        least = 1e-4 * np.abs(start.means).max(axis=0) + 1e-6 * (sd.max(initial=0.0) or 1.0)
        rows = np.concatenate([task.observed.rows, step.state_rows, [step.margin_row]])
        return cls(task, rows, np.append(np.ones(step.shocks), np.maximum(sd, least)))

    def read(
        self, sites: np.ndarray, points: np.ndarray, steps: np.ndarray = _UNMOVED
    ) -> np.ndarray:
        """Values by (..., row, point), from sites by (..., 3) and points by (..., input, point)."""
        step, flat = self.task.step, np.ascontiguousarray(sites.reshape(-1, 3))
        given = np.ascontiguousarray(points).reshape(len(flat), *points.shape[-2:])
        out = np.empty((len(flat), len(self.rows), points.shape[-1] * (len(steps) + 1)))
        rows = aligned_zeros(step.inputs + step.outputs, BLOCK)
        _read(self.task, flat, given, steps, self.rows, rows, out)
        return out.reshape(*sites.shape[:-1], *out.shape[1:])

    def slopes(self, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The mean tangent at each site's points, by (site, row, input); NaN if there is none."""
        (count, size, each), steps = points.shape, _DIFFERENCE * self.sizes
        values = self.read(sites, points, steps).reshape(count, len(self.rows), each, size)
        defined = np.isfinite(values.sum(axis=(1, 3)))
        values.swapaxes(1, 2)[~defined] = 0.0
        unmoved = values[..., -1].copy()
        values -= unmoved[..., None]
        values /= np.append(steps, 1.0)
        values[..., -1] = unmoved - np.einsum("srpk,skp->srp", values, np.nan_to_num(points))
        with np.errstate(invalid="ignore"):
            return np.einsum("srpk->srk", values) / defined.sum(axis=1)[:, None, None]

    def at_rest(self, sites: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Tangents by (quarter, regime, row, input) with no shocks, at each regime's mean state."""
        timeline, flat = self.task.timeline, sites.reshape(-1, 3)
        settings = np.column_stack(
            [flat[:, 1:], timeline.stage[flat[:, 0]], timeline.scales[flat[:, 0]]]
        )
        _, distinct, which = np.unique(settings, axis=0, return_index=True, return_inverse=True)
        points = np.hstack(
            [np.zeros((len(means), self.task.step.shocks)), means, np.ones((len(means), 1))]
        )
        chosen = flat[distinct]
        found = self.slopes(chosen, points[chosen[:, 1], :, None])
        if (lost := np.isnan(found).any(axis=(1, 2))).any():  # the bound cannot be forced there
            found[lost] = self.slopes(chosen[lost] * [1, 1, 0], points[chosen[lost, 1], :, None])
        return np.nan_to_num(found)[which.reshape(sites.shape[:-1])]

    def spread(self, slopes: np.ndarray) -> np.ndarray:
        """How far each row moves when every input moves by its sd."""
        return np.linalg.norm(slopes[..., :-1] * self.sizes, axis=-1)
