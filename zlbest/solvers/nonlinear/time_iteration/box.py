"""The tensor grid and the quadrature rule of time iteration, and a model file's hints for them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zlbest.errors import InputError
from zlbest.kernels.simd import WIDTH
from zlbest.model import Model
from zlbest.model.symbols import dating, ordered_symbols
from zlbest.solvers.nonlinear.time_iteration.splines import MOST_AXES, Spline
from zlbest.solvers.nonlinear.time_iteration.system import SplineSystem
from zlbest.solvers.quadrature import product_rule

MAX_BYTES = 4e9
_POINTS = (1, 1001, 101, 21, 11, 7, 5)  # on each axis, by the number of axes
_NODES = (1, 40, 9, 5)  # for each shock, by the number of shocks; then 3
_MOST_NODES = 20_000
_WIDTH = 4.0
_HINTS = {"points": (2, 1e9), "width": (1, 10), "nodes": (2, 150)}


def _hint(model: Model, names: list[str], key: str, default: float) -> float:
    for name in names:
        if (text := model.attributes.get(name, {}).get(key)) is not None:
            try:
                value = float(text)
            except ValueError:
                value = math.nan
            low, high = _HINTS[key]
            if not low <= value <= high or (key != "width" and not value.is_integer()):
                kind = "a number" if key == "width" else "a whole number"
                raise InputError(
                    f"{model.name}: {key} of '{name}' must be {kind} from {low} to {high:,.0f}, "
                    f"not '{text}'"
                )
            return value
    return default


def _axis_hints(system: SplineSystem, key: str, default: float) -> np.ndarray:
    """A coordinate that sums several terms takes the hint of the first that has one."""
    names = [[dating(s)[0] for s in ordered_symbols(v)] for v in system.coordinates.values()]
    return np.array([_hint(system.model, own, key, default) for own in names])


def widths(system: SplineSystem) -> np.ndarray:
    """How far each axis reaches on either side, in standard deviations."""
    return _axis_hints(system, "width", _WIDTH)


def bent_axes(system: SplineSystem, varying: np.ndarray) -> np.ndarray:
    """Those that the file leaves to the solver, when it can afford few points on each.

    Linear interpolation acts like an added shock with a sixth of a cell's squared width as its
    variance. On such axes that would bias the mean interest rate by tenths of a point.
    """
    return varying & np.isnan(_axis_hints(system, "points", np.nan)) & (varying.sum() > 2)


def count_points(system: SplineSystem, varying: np.ndarray, order: float) -> np.ndarray:
    """Points on each axis; `order` / 4 scales the number of cells. Refuses a grid too large."""
    name, axes = system.model.name, int(varying.sum())
    hinted = _axis_hints(system, "points", _POINTS[min(axes, MOST_AXES)])
    points = np.where(varying, np.ceil((hinted - 1) * order / 4) + 1, 1).astype(np.int64)
    nodes = math.prod(points.tolist()) * (2 if system.chain else 1)
    # The inverse Jacobians, and the tables that acceleration and the test of stability keep.
    size = 8.0 * nodes * (system.branches * system.choices * (2 * system.choices + 50) + 3 * WIDTH)
    if size > MAX_BYTES or axes > MOST_AXES:
        raise InputError(
            f"{name}: time iteration over {axes} states needs {nodes:,} nodes and about "
            f"{size / 1e9:,.1f} GB; the limits are {MOST_AXES} states and {MAX_BYTES / 1e9:.0f} "
            "GB. Lower the order or the `points`, or use the piecewise-linear method"
        )
    return points


def quadrature(
    model: Model, used: np.ndarray, factor: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes by (node, shock), and their weights; about `factor` times as many as usual."""
    default = _NODES[count] if (count := int(used.sum())) < len(_NODES) else 3
    counts = [
        int(_hint(model, [name], "nodes", default)) if matters else 1
        for name, matters in zip(model.shocks, used, strict=True)
    ]
    if (total := math.prod(counts)) > _MOST_NODES:
        raise InputError(
            f"{model.name}: time iteration over {count} shocks needs {total:,} quadrature nodes; "
            f"the limit is {_MOST_NODES:,}. Lower the `nodes`, or use another method"
        )
    more = factor ** (1 / max(count, 1))
    return product_rule([math.ceil(n * more) if n > 1 else 1 for n in counts])


@dataclass(frozen=True)
class Box:
    """Evenly spaced points on each axis, in each regime. An axis with one point is ignored."""

    low: np.ndarray
    high: np.ndarray
    points: np.ndarray
    regimes: int
    bent: np.ndarray  # the axes along which the splines are quadratic

    def coarser(self) -> "Box":
        return replace(self, points=np.minimum(self.points, np.maximum(self.points // 2 + 1, 5)))

    def nodes(self) -> np.ndarray:
        """By (coordinate and then regime, node)."""
        lines = [
            np.linspace(low, high, count) if count > 1 else [(low + high) / 2]
            for low, high, count in zip(self.low, self.high, self.points, strict=True)
        ]
        regime, *rest = np.meshgrid(np.arange(self.regimes, dtype=float), *lines, indexing="ij")
        return np.array([item.ravel() for item in (*rest, regime)])

    def spline(self, values: np.ndarray) -> Spline:
        """The spline through `values` by (value, node)."""
        count, bent = len(values), self.bent & (self.points > 2)
        cube, parts = values.reshape(count, self.regimes, *self.points), [values]
        for j in np.flatnonzero(bent):
            inner = np.arange(self.points[j]).clip(1, self.points[j] - 2) - 1
            parts.append(np.diff(cube, 2, 2 + j).take(inner, 2 + j).reshape(values.shape))
        width = WIDTH * max(1, -(-len(parts) * count // WIDTH))
        table = np.zeros((values.shape[1], width))
        table[:, : len(parts) * count] = np.concatenate(parts).T
        axes = [
            (j, self.low[j], (n - 1) / (self.high[j] - self.low[j]), n, width * stride, bent[j])
            for j, n in enumerate(self.points)
            if n > 1 and (stride := self.points[j + 1 :].prod())
        ]
        stride = width * int(self.points.prod()) * (self.regimes > 1)
        return Spline(np.array(axes, float).ravel(), table.ravel(), len(values), stride)

    def transfer(self, values: np.ndarray, other: "Box") -> np.ndarray:
        """Interpolate `values` by (..., node) to the nodes of `other`."""
        result = values.reshape(-1, self.regimes, *self.points)
        for j, (old, new) in enumerate(zip(self.points, other.points, strict=True)):
            if old > 1:
                wanted = np.linspace(other.low[j], other.high[j], new)
                place = (wanted - self.low[j]) / (self.high[j] - self.low[j]) * (old - 1)
                cell = np.clip(place.astype(np.int64), 0, old - 2)
                along = np.moveaxis(result, 2 + j, -1)
                along = along[..., cell] + (place - cell) * np.diff(along)[..., cell]
                result = np.moveaxis(along, -1, 2 + j)
        return result.reshape(*values.shape[:-1], -1)
