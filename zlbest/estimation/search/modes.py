"""Tell a posterior's separate modes apart, and judge whether their shares are settled."""

import numpy as np
import pandas as pd

from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.student import Student

_NOTABLE = 0.02  # the least share of one ensemble's draws that makes a mode
# Two equal normal parts have a valley between them beyond a separation of 1. At 1.75 its floor
# is under half their height, and the two halves of a flat ridge (1.73) still count as one mode.
_SEPARATE = 1.75
_LARGEST_ERROR = 0.035  # that of a share of one half in 200 independent draws


def with_missed(own: StudentMixture, others: list[StudentMixture]) -> StudentMixture:
    """One ensemble's mixture, with the modes that only other searches found.

    Its walkers stay where its own search put them. They move to such a mode only as often as the
    posterior warrants, so R-hat still tests the modes' shares.
    """
    parts, weights = list(own.parts), list(own.weights)
    for other in others:
        for part, weight in zip(other.parts, other.weights, strict=True):
            known = (p for p, share in zip(parts, weights, strict=True) if share >= _NOTABLE)
            if weight >= _NOTABLE and all(part.separation(p) >= _SEPARATE for p in known):
                parts.append(part)
                weights.append(weight)
    if len(parts) == len(own.parts):
        return own
    return StudentMixture(tuple(parts), np.array(weights) / sum(weights))


def label_modes(points: np.ndarray, mixtures: list[StudentMixture]) -> np.ndarray:
    """The mode, 0 for the largest, of each point by (ensemble, walker, step, parameter)."""
    parts: list[tuple[float, Student]] = []
    for own, mixture in zip(points, mixtures, strict=True):
        shares = mixture.memberships(own.reshape(-1, own.shape[2])).mean(axis=1)
        parts += [pair for pair in zip(shares, mixture.parts, strict=True) if pair[0] >= _NOTABLE]
    weights, shapes = zip(*sorted(parts, key=lambda pair: -pair[0]), strict=True)
    # A part joins the nearest heavier one, so a light and wide part cannot tie two modes together.
    modes = [0]
    for k, shape in enumerate(shapes[1:], 1):
        gaps = [shape.separation(heavier) for heavier in shapes[:k]]
        modes.append(modes[np.argmin(gaps)] if min(gaps) < _SEPARATE else max(modes) + 1)
    whole = StudentMixture(shapes, np.array(weights) / sum(weights))
    labels = np.array(modes)[whole.memberships(points.reshape(-1, points.shape[3])).argmax(axis=0)]
    labels = _merged(labels, points.reshape(-1, points.shape[3]))
    rank = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    return rank[labels].reshape(points.shape[:3]).astype(np.int8)


def _merged(labels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Join modes with no valley between them in any single parameter.

    With many parameters, two fits of one small mode differ along some direction by noise alone.
    """
    kept: list[tuple[int, np.ndarray, np.ndarray]] = []
    for mode in np.unique(labels).tolist():
        own = labels == mode
        mean, sd = points[own].mean(axis=0), points[own].std(axis=0)
        same = [k for k, at, spread in kept if (np.abs(mean - at) < sd + spread).all()]
        if same:
            labels = np.where(own, same[0], labels)
        else:
            kept.append((mode, mean, sd))
    return labels


def mode_table(values: np.ndarray, labels: np.ndarray, names: list[str]) -> pd.DataFrame:
    """Each mode's share of all draws and of each ensemble's, and its parameters' means."""
    rows = {}
    for mode in np.unique(labels).tolist():
        inside = labels == mode
        rows[mode + 1] = [inside.mean(), *inside.mean(axis=(1, 2)), *values[inside].mean(axis=0)]
    columns = ["share", *(f"ensemble {k + 1}" for k in range(len(labels))), *names]
    return pd.DataFrame(rows, columns).T.rename_axis("mode")


def shares_settled(labels: np.ndarray) -> bool:
    """Whether the ensembles agree on each mode's share, and know it well enough.

    Walkers serve as batches, so those that never change mode count as one draw each.
    """
    for mode in np.unique(labels):
        by_walker = (labels == mode).mean(axis=2)
        shares, variances = by_walker.mean(axis=1), by_walker.var(axis=1) / (labels.shape[1] - 1)
        allowed = _NOTABLE + 4 * np.sqrt(variances + variances[:, None])
        if (np.abs(shares - shares[:, None]) > allowed).any():
            return False
        if np.sqrt(variances.sum()) / len(labels) > _LARGEST_ERROR:
            return False
    return True


def describe_modes(values: np.ndarray, labels: np.ndarray, names: list[str]) -> str:
    """In words, by the three parameters in which the modes differ most."""
    table = mode_table(values, labels, names).to_numpy()
    shares, means = table[:, 1 : -len(names)], table[:, -len(names) :]
    within = (values - means[np.searchsorted(np.unique(labels), labels)]).std(axis=(0, 1, 2))
    telling = sorted(np.argsort(-np.ptp(means, axis=0) / (within + 1e-300))[:3])
    return "; ".join(
        ", ".join(f"{names[k]} = {mean[k]:.3g}" for k in telling)
        + f" ({', '.join(f'{share:.0%}' for share in own)} of the ensembles' draws)"
        for mean, own in zip(means, shares, strict=True)
    )
