"""Figures of solutions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from zlbest.display.drawing import label, panels
from zlbest.solvers.solution import Solution
from zlbest.solvers.summaries import headline_variables


def draw_ergodic(ax: Any, solution: Solution, names: Sequence[str] = ()) -> None:
    model = solution.model
    names = list(dict.fromkeys([*names, *headline_variables(solution)]))[:2]
    outputs = solution.ergodic_paths(400, 512, seed=0)[1]
    x, y = (outputs[model.variables.index(name)].ravel() for name in (names[0], names[-1]))
    ends = [
        np.quantile(v, [0.001, 0.999]) + np.array([-0.3, 0.3]) * (v.std() + 1e-6) for v in (x, y)
    ]
    counts, *edges = np.histogram2d(x, y, 80, ends)
    density = gaussian_filter(counts, 1.2).T
    ordered = np.sort(density.ravel())
    levels = np.unique(
        ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), [0.01, 0.1, 0.3, 0.5, 0.75])]
    )
    shades = ["#dce9f6", "#b3d0ea", "#7fb0da", "#4a8ac4", "#1f5fa8"][: len(levels)]
    ax.contourf(
        *((e[1:] + e[:-1]) / 2 for e in edges), density, [*levels, 2 * ordered[-1]], colors=shades
    )
    label(ax, f"{solution.equilibrium} equilibrium", model.label(names[0]), model.label(names[-1]))


def plot_ergodic(solutions: Sequence[Solution], names: Sequence[str] = ()) -> Figure:
    figure, axes = panels(len(solutions), height=3.0)
    for ax, solution in zip(axes, solutions, strict=True):
        draw_ergodic(ax, solution, names)
    return figure
