"""How filtered and smoothed states are shown."""

from zlbest.display.views import Names, View, chosen, view
from zlbest.filters import plots
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import Smoothed


@view.register
def _(result: Filtered | Smoothed, names: Names) -> View:
    model, kind = result.solution.model, type(result).__name__.lower()
    columns = chosen(model, names, result.mean, result.mean)
    drawn = list(names) or [*model.observables, *model.shocks][:12]
    note = f"{model.name}, {result.solution.equilibrium} equilibrium: {kind} means."
    if isinstance(result, Filtered):
        note += f" Log-likelihood {result.log_likelihood:.2f}."
    return View(
        lambda: result.mean[columns],
        lambda: plots.plot_filtered({f"{kind} mean, 90% band": result}, drawn),
        [note],
    )
