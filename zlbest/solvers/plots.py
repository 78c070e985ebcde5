"""Figures of solutions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from zlbest.display.drawing import label, panels
from zlbest.solvers.solution import Solution
from zlbest.solvers.summaries import headline_variables


def _ends(values: np.ndarray) -> tuple[float, float]:
    """A little beyond nearly all values, but never beyond them all, as across a bound."""
    room = 0.3 * values.std()
    low, high = np.quantile(values, [0.001, 0.999]) + np.array([-room, room])
    return max(low, values.min()), min(high, values.max())


def draw_ergodic(ax: Any, solution: Solution, names: Sequence[str] = ()) -> None:
    model = solution.model
    names = list(dict.fromkeys([*names, *headline_variables(solution)]))[:2]
    outputs = solution.ergodic_paths(400, 512, seed=0)[1]
    x, y = (outputs[model.variables.index(name)].ravel() for name in (names[0], names[-1]))
    counts, *edges = np.histogram2d(x, y, 80, [_ends(x), _ends(y)])
    density = gaussian_filter(counts, 1.2, mode="reflect").T  # no mass crosses the outer cells
    ordered = np.sort(density.ravel())
    levels = np.unique(
        ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), [0.01, 0.1, 0.3, 0.5, 0.75])]
    )
    shades = ["#dce9f6", "#b3d0ea", "#7fb0da", "#4a8ac4", "#1f5fa8"][: len(levels)]
    # The outer cells' values stand at the very ends, so that mass on a bound is drawn on it.
    centres = (np.r_[e[0], (e[2:-1] + e[1:-2]) / 2, e[-1]] for e in edges)
    ax.contourf(*centres, density, [*levels, 2 * ordered[-1]], colors=shades)
    ax.use_sticky_edges = False
    ax.margins(0.04)
    label(ax, f"{solution.equilibrium} equilibrium", model.label(names[0]), model.label(names[-1]))


def plot_ergodic(solutions: Sequence[Solution], names: Sequence[str] = ()) -> Figure:
    figure, axes = panels(len(solutions), height=3.0)
    for ax, solution in zip(axes, solutions, strict=True):
        draw_ergodic(ax, solution, names)
    return figure
