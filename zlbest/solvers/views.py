"""How a solution is shown."""

import pandas as pd

from zlbest.display.drawing import plot_columns
from zlbest.display.views import Names, View, chosen, view
from zlbest.solvers import plots
from zlbest.solvers.diagnostics.statistics import Statistics
from zlbest.solvers.solution import Solution
from zlbest.solvers.summaries import variables_table


@view.register
def _(result: Solution, names: Names) -> View:
    model = result.model
    rows = chosen(model, names, model.variables, model.variables)
    note = (
        f"{model.name}: {result.equilibrium} equilibrium by {result.method}. At the bound in "
        f"{result.moments.bound.frequency:.1%} of quarters; mean Euler error "
        f"{result.euler_error.mean:.1e}."
    )
    return View(
        lambda: variables_table(result).loc[rows],
        lambda: plots.plot_ergodic([result], names),
        [note],
    )


@view.register
def _(result: Statistics, names: Names) -> View:
    rows = chosen(result.model, names, result.mean.index, result.mean.index)
    columns = {"mean": result.mean, "sd": result.sd}
    if result.error is not None:
        columns |= {"error of mean": result.error.mean, "error of sd": result.error.sd}
    lagged = result.autocorrelation.add_prefix("lag ")
    table = pd.concat([pd.DataFrame(columns), lagged, result.variance_decomposition], axis=1)
    drawn = list(names) or rows[:4]
    responses = result.irf.loc[:, result.irf.columns.isin(drawn, level="variable")]
    titles = [f"{name} after {shock}" for shock, name in responses.columns]
    return View(
        lambda: table.loc[rows],
        lambda: plot_columns(responses.set_axis(titles, axis=1), "quarter"),
        ["Moments, autocorrelations, and each shock's percent of the variance."],
    )
