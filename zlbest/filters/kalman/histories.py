"""The most likely history given all the data, and draws round it."""

from typing import NamedTuple

import numpy as np

from zlbest.filters.kalman.recursion import SINGULAR, KalmanRecord, backward
from zlbest.filters.kalman.system import StateSpace
from zlbest.solvers.pieces import LABEL

ROUNDS = 30  # of relinearising a whole history; on sw2007, 99% of draws need under 10
_BINDS = 1e-9  # a margin under this share of its range in the sample is at the bound


class History(NamedTuple):
    """By quarter: z and the outputs, and the labels of the spells under which they were found."""

    points: np.ndarray
    outputs: np.ndarray
    labels: np.ndarray


def smooth_once(system: StateSpace, record: KalmanRecord | None = None) -> History | None:
    record = system.run() if record is None else record
    if record.status.max() >= SINGULAR:
        return None
    points, outputs = np.empty((len(record.outputs), len(system.rules.rest))), record.outputs.copy()
    backward(*system, record, points, outputs)
    return History(points, outputs, record.spells[:, LABEL])


class Smoother:
    """Iterate the Kalman smoother until the spells foreseen along its path are those it assumed.

    `centre` is that path, or None if none was found.
    """

    def __init__(self, system: StateSpace) -> None:
        record = system.run()
        history, met = smooth_once(system, record), set[bytes]()
        while system.rules.address and history is not None and len(met) < ROUNDS:
            met.add(history.labels.tobytes())
            moved = system.with_sample(points=history.points)
            trial = moved.run()
            if (better := smooth_once(moved, trial)) is None:
                break
            system, record, history = moved, trial, better
            if history.labels.tobytes() in met:
                break
        # From here on the model is normal: each censored margin is observed with an error.
        values, variances = system.sample.values.copy(), system.sample.variances.copy()
        values[:, -1] = record.sites[:, 0]
        variances[:, -1] = np.where(np.isnan(values[:, -1]), 0.0, record.sites[:, 1])
        if not len(system.sample.points):
            system = system.with_sample(points=record.means)
        self.system = system.with_sample(values=values, variances=variances)
        roots, vectors = np.linalg.eigh(system.origin.covariance)
        self.factor = vectors * np.sqrt(np.maximum(roots, 0.0))
        self.centre = self._consistent(history)

    def noise(self, generator: np.random.Generator) -> list[np.ndarray]:
        """Standard normals for the first state, the shocks and the measurement errors."""
        sample = self.system.sample
        shapes = len(self.factor), sample.scales.shape, sample.values.shape
        return [generator.standard_normal(shape) for shape in shapes]

    def draw(self, noise: list[np.ndarray]) -> History | None:
        """Smoothing with priors and data moved by draws of their errors gives an exact draw from
        a normal model (Durbin and Koopman 2002)."""
        _, sample, origin = self.system
        moved = self.system.with_origin(mean=origin.mean + self.factor @ noise[0]).with_sample(
            shock_means=sample.scales * noise[1],
            values=sample.values + np.sqrt(sample.variances) * noise[2],
        )
        return self._consistent(smooth_once(moved))

    def _consistent(self, history: History | None) -> History | None:
        """Move a history as little as possible, until the true step gives the same observables.

        This is Newton's method. A margin on the wrong side of a bound that binds is reflected.
        """
        rules, sample, origin = self.system
        if not rules.address:
            return history
        states, missing = len(origin.mean), np.isnan(sample.values)
        variances, pinned = sample.variances.copy(), np.full(len(missing), np.nan)
        variances[:, -1] = 0.0
        for _ in range(ROUNDS):
            if history is None:
                break
            values = np.where(missing, np.nan, history.outputs[:, rules.rows])
            margins = history.outputs[:, rules.rows[-1]]
            wrong = (sample.branch < 0) & (margins > _BINDS * np.abs(margins).max())
            values[:, -1] = pinned = np.where(wrong, -margins, pinned)
            moved = self.system.with_origin(mean=history.points[0, :states]).with_sample(
                values=values,
                variances=variances,
                shock_means=np.ascontiguousarray(history.points[:, states:]),
                points=history.points,
            )
            record = moved.run()
            if not wrong.any() and np.array_equal(record.spells[:, LABEL], history.labels):
                return history if record.status.max() < SINGULAR else None
            history = smooth_once(moved, record)
        return None
