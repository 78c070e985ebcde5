"""How a posterior is shown."""

from zlbest.display.views import Names, View, chosen, view
from zlbest.estimation.posterior import plots
from zlbest.estimation.posterior.result import Posterior


@view.register
def _(result: Posterior, names: Names) -> View:
    model = result.target.specification.model
    rows = chosen(model, names, result.priors, result.priors, "estimated parameter")
    return View(
        lambda: result.summary.loc[rows],
        lambda: plots.plot_posterior(result, rows),
        result.problems,
    )
