"""How a replication is shown."""

from matplotlib.figure import Figure

from zlbest.display.views import Names, View, view
from zlbest.errors import InputError
from zlbest.replications.rows import Replication


@view.register
def _(result: Replication, names: Names) -> View:
    def figure() -> Figure:
        if len(names) != 1 or names[0] not in result.figures:
            raise InputError(f"name one figure to plot: {', '.join(result.figures)}")
        return result.figures[names[0]][1]

    return View(lambda: result.table, figure, [result.title], rows=None)
