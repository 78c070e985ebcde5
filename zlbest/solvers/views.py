"""How a solution is shown."""

from zlbest.display.views import Names, View, chosen, view
from zlbest.solvers import plots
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
