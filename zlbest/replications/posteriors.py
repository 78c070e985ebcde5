"""A paper's posterior beside ours."""

from collections.abc import Mapping
from typing import NamedTuple

from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, label, legend, panels
from zlbest.estimation import Posterior
from zlbest.replications.rows import Row, Tolerance, compare


class Published(NamedTuple):
    """A posterior mean, and an interval round it."""

    mean: float
    low: float
    high: float

    @property
    def reach(self) -> float:
        return (self.high - self.low) / 2


def mean_rows(
    table: str,
    published: Mapping[str, Published],
    posterior: Posterior,
    reason: str,
    cause: str = "not established",
) -> list[Row]:
    """A mean agrees within half the interval's width; `reason` says what that width is."""
    means = posterior.summary["mean"]
    return [
        compare(
            f"{table}: {name}", theirs.mean, means[name], Tolerance(theirs.reach, reason), cause
        )
        for name, theirs in published.items()
        if name in means
    ]


def plot_means(published: Mapping[str, Published], posterior: Posterior, interval: str) -> Figure:
    """Each parameter on a line, measured from the paper's mean in half widths of its `interval`."""
    figure, (ax,) = panels(1, height=1.0 + 0.24 * len(published))
    for k, (name, theirs) in enumerate(published.items()):
        ours = posterior.summary.loc[name, ["mean", "q05", "q95"]]
        sides = {f"the paper's mean and {interval}": theirs, "our mean and 90% interval": ours}
        for side, (words, figures) in enumerate(sides.items()):
            mean, *ends = ((x - theirs.mean) / theirs.reach for x in figures)
            height, colour = k + 0.3 * side - 0.15, COLOURS[(5, 0)[side]]
            ax.plot(ends, [height] * 2, color=colour, linewidth=1.3)
            ax.plot(mean, height, "o", color=colour, markersize=3.5, label=words)
    ax.set_yticks(range(len(published)), list(published))
    ax.set_ylim(len(published) - 0.5, -0.5)
    label(ax, "The posterior", "distance from the paper's mean, in half widths of its interval")
    legend(figure)
    return figure
