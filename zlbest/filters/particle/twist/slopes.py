"""Values and slopes of the step at chosen points, in any quarter's setting."""

from dataclasses import dataclass

import numpy as np

from zlbest.filters.particle.state import Task, Timeline, advance
from zlbest.kernels.jit import BLOCK, aligned_zeros, inner, long_kernel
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
    """Each point is read with each of its inputs moved by that one of `steps`, and then unmoved.

    Sites with few readings share a block, as long as their quarters have the same setting.
    """
    step, each, count, s = task.step, len(steps) + 1, out.shape[2], 0
    while s < len(sites):
        together = 1
        while s + together < len(sites) and (together + 1) * count <= BLOCK:
            if not _are_alike(task.timeline, sites[s, 0], sites[s + together, 0]):
                break
            together += 1
        for first in range(0, count, BLOCK):
            width, i = min(BLOCK, count - first), 0
            for own in range(s, s + together):
                point, moved = divmod(first, each)
                for _ in range(width):
                    for k in range(step.regime_row):
                        row = step.shock_row + k if k < step.shocks else k - step.shocks
                        rows[np.uint64(row), i] = points[own, k, point]
                        if k == moved < len(steps):
                            rows[np.uint64(row), i] += steps[k]
                    rows[step.regime_row, i], rows[step.branch_row, i] = (
                        sites[own, 1],
                        sites[own, 2],
                    )
                    point, moved = (point, moved + 1) if moved < len(steps) else (point + 1, 0)
                    i += 1
            for k in range(step.inputs):
                for unused in range(i, BLOCK):
                    rows[k, unused] = rows[k, i - 1]
            advance(task, sites[s, 0], rows)
            for own in range(together):
                for k in range(len(read)):
                    values, found = (
                        rows[step.inputs + read[k], own * width :],
                        out[s + own, k, first:],
                    )
                    for i in range(width):
                        found[i] = values[i]
        s += together


@inner
def _are_alike(timeline: Timeline, one: int, other: int) -> bool:
    are_alike = timeline.stage[one] == timeline.stage[other]
    for j in range(timeline.scales.shape[1]):
        are_alike &= timeline.scales[one, j] == timeline.scales[other, j]
    return are_alike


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
