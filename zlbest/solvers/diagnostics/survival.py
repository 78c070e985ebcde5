"""Simulate rules that have no value after some rare shocks, and count how often that happens."""

import numpy as np

from zlbest._warnings import warn
from zlbest.errors import SolutionError
from zlbest.solvers.step import Draws, Start, Step, run_paths

# With more than one quarter in a hundred drawn again, the shocks that remain follow another law.
_RARE = 0.01
_FEW = 5  # sudden failures that a short simulation may have by chance alone
_SPIRAL = 40  # quarters before it overflows in which a diverging path is taken to be lost
_CHUNK = 500  # quarters that are run again after new draws


def redraw_failures(
    name: str, step: Step, start: Start, draws: Draws, outputs: np.ndarray, is_sudden: bool
) -> None:
    """Draw again the shocks that lead to no solution, and warn how often; or fail, if often.

    A failure `is_sudden` if the step gives NaN as soon as there is no solution. Otherwise the path
    has been diverging for some time. `draws.shocks` and `outputs`, which is by (row, quarter,
    path), are changed in place.
    """
    if np.isfinite(outputs[:, -1]).all() and np.isfinite(outputs[0]).all():
        return
    (quarters, paths), back = outputs.shape[1:], 1 if is_sudden else _SPIRAL
    generator, count = np.random.default_rng(draws.shocks[0].view(np.uint32).ravel()[:4]), 0
    lost = np.flatnonzero(~np.isfinite(outputs).all(axis=(0, 1)) | (not is_sudden))
    initial = start.means[draws.regimes[0]].T + start.factor @ draws.initial
    for chunk in range(0, quarters, _CHUNK):
        first, end, due = max(chunk - back, 0), min(chunk + _CHUNK, quarters), lost
        while len(due):
            states = outputs[:, first - 1][step.state_rows] if first else initial
            # Calm quarters at the end let a path that has begun to diverge show it.
            shocks = np.pad(draws.shocks[first:end, :, due], ((0, back - 1), (0, 0), (0, 0)))
            regimes = np.pad(draws.regimes[first:end, due], ((0, back - 1), (0, 0)), "edge")
            found = run_paths(step, states[:, due], shocks, regimes)
            outputs[:, first:end, due] = found[:, : end - first]
            failed = ~np.isfinite(found).all(axis=0)
            due, failed = due[failed.any(axis=0)], failed[:, failed.any(axis=0)]
            for path, when in zip(due, first + failed.argmax(axis=0), strict=True):
                fresh = draws.shocks[max(when + 1 - back, first) : min(when + 1, end), :, path]
                fresh[:] = generator.standard_normal(fresh.shape)
                if when < back:  # its first state may be at fault
                    initial[:, path] = start.means[draws.regimes[0, path]]
            if (count := count + len(due)) > _FEW * is_sudden + _RARE * quarters * paths / back:
                raise SolutionError(
                    f"{name}: a simulation left the region where the solution is defined, at "
                    f"least {count:,} time(s) in {quarters * paths:,} quarters; the shocks may be "
                    "too large or too persistent for this model",
                    "explosive",
                )
    warn(
        f"{name}: a simulated path had no solution {count:,} time(s) in {quarters * paths:,} "
        "quarters; the shocks that led there were drawn again, so the worst cases are left out",
        stacklevel=4,
    )
