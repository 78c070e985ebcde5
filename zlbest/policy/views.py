"""How best rules and reviews are shown: in a notebook, on the terminal and in a report."""

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display import drawing
from zlbest.display.views import Names, View, chosen, require_whole, view
from zlbest.model.planner.problem import POLICIES
from zlbest.policy.best import BestRule
from zlbest.policy.exhibits import FRONTIER
from zlbest.policy.review import Review
from zlbest.report.documents import Document
from zlbest.report.page import Page

_HEADINGS = {
    "error": "± loss",
    "excess_error": "± excess",
    "consumption": "consumption, %",
    "bound_frequency": "at bound, %",
    "mean_duration": "spell",
    "inflation_bias": "inflation bias",
    "probability_best": "best, %",
    "posterior_loss": "posterior loss",
    "solved": "solved, %",
}


@view.register
def _(result: BestRule, names: Names) -> View:
    require_whole(result, names)

    def figure() -> Figure:
        drawn, axes = drawing.panels(len(result.parameters))
        for k, (ax, (name, best)) in enumerate(zip(axes, result.parameters.items(), strict=True)):
            ax.plot(result.trials.iloc[:, k], result.trials.iloc[:, -1], ".", c=drawing.COLOURS[0])
            ax.axvline(best, color=drawing.COLOURS[1], linewidth=1)
            drawing.label(ax, "Loss of each trial", str(name))
        return drawn

    table = pd.DataFrame({"best": result.parameters, "error": result.parameter_errors})
    return View(lambda: table, figure, [f"The loss is {result.loss:.4g} ± {result.error:.2g}."])


@view.register
def _(result: Review, names: Names) -> View:
    return View(lambda: ranking(result), lambda: plot_recession(result, names), findings(result))


def ranking(review: Review) -> pd.DataFrame:
    """The table in readers' terms, without its empty columns."""
    table = review.table.copy()
    for name in {"bound_frequency", "probability_best", "solved"} & set(table):
        table[name] *= 100
    words = {True: "found", False: "not found"}
    table["deflation"] = [words.get(found, "") for found in table["deflation"]]
    table["method"] = table["method"].fillna("") if table["method"].nunique() > 1 else ""
    kept = [name for name, column in table.items() if (column.notna() & (column != "")).any()]
    return table[kept].rename(columns=_HEADINGS)


def findings(review: Review) -> list[str]:
    table = review.table.dropna(subset="loss")
    name = next(name for name in table.index if name in review.coefficients)
    row, kind = table.loc[name], "discounted" if review.conditional else "mean"
    line = f"Of the rules, {name} has the least {kind} loss: {row['loss']:.4g} ± {row['error']:.2g}"
    known = [f"{x} has {table['loss'][x]:.4g}" for x in POLICIES if x in table.index]
    lines = [f"{line}{'; ' * bool(known)}{' and '.join(known)}."]
    if review.draws is not None:
        share, count = row["probability_best"], len(review.draws)
        lines.append(f"It is the best rule under {share:.0%} of {count} posterior draws.")
    return lines


def _style(k: int, name: str) -> dict[str, object]:
    if name in POLICIES:
        return {"color": "k", "linestyle": "--" if name == POLICIES[0] else ":"}
    colours = drawing.COLOURS
    return {"color": colours[k % len(colours)], "linestyle": "-" if k < len(colours) else "-."}


def _styles(review: Review) -> dict[str, dict[str, object]]:
    names = [*review.coefficients, *(x for x in review.solutions if x not in review.coefficients)]
    return {name: _style(k, name) for k, name in enumerate(names)}


def plot_recession(review: Review, names: Names = ()) -> Figure:
    first = review.solutions[next(iter(review.coefficients))]
    model, paths = first.model, review.recession
    usual = [*dict.fromkeys([*first.headline[:2], *review.frontier.columns])][:3]
    shown = chosen(model, names, model.variables, usual)
    figure, axes = drawing.panels(len(shown), height=3.2)
    for ax, variable in zip(axes, shown, strict=True):
        quarters = drawing.times(ax, paths.index)
        for name, style in _styles(review).items():
            if (name, variable) in paths:
                ax.plot(quarters, paths[name, variable], label=drawing.entry(name), lw=1.3, **style)
        drawing.label(ax, model.label(variable), "quarter")
    drawing.legend(figure)
    return figure


def plot_frontier(review: Review) -> Figure:
    figure, (ax,) = drawing.panels(1, height=4.0)
    table, model = review.frontier, next(iter(review.solutions.values())).model
    count = len(review.solutions)
    if len(curve := table.iloc[count:]):
        ax.plot(curve.iloc[:, 0], curve.iloc[:, 1], color="0.6", label=FRONTIER)
    for name, style in _styles(review).items():
        marker = {POLICIES[0]: "*", POLICIES[1]: "x"}.get(name, "o")
        point = table.iloc[:count].loc[name]
        ax.plot(*point, marker, color=style["color"], markersize=7, label=drawing.entry(name))
    drawing.label(ax, "Root mean square deviations", *map(model.label, table.columns))
    drawing.legend(figure)
    return figure


def review_document(review: Review) -> Document:
    table = review.table.astype(object).where(review.table.notna(), None)
    count = len(review.solutions)
    policies = {
        name: row | {"parameters": review.coefficients.get(name, {})}
        for name, row in table.to_dict("index").items()
    }
    for name in review.solutions:
        policies[name]["deviations"] = review.frontier.iloc[:count].loc[name].to_dict()
        policies[name]["recession"] = review.recession[name].to_dict("list")
    return {
        "conditional": review.conditional,
        "ranking": list(review.solutions),
        "policies": policies,
        "frontier": review.frontier.iloc[count:].to_dict("list"),
        "recession_shocks": review.shocks,
        "draws": None if review.draws is None else review.draws.to_dict("list"),
    }


def coefficient_table(review: Review) -> pd.DataFrame:
    return pd.DataFrame({name: own for name, own in review.coefficients.items() if own}).T


def add_review(page: Page, review: Review) -> None:
    page.findings += findings(review)
    page.heading("The rules compared")
    caption = "The loss in a quarter and its excess over the best, with 95% errors; spells at the "
    page.table(ranking(review), f"{caption}bound, in quarters; and the deflation equilibrium.")
    if len(coefficients := coefficient_table(review)):
        page.table(coefficients, "The optimised coefficients.")
    if review.frontier.shape[1] == 2:
        caption = "Deviations from the first rule's steady state. The frontier is commitment's, "
        page.figure(plot_frontier(review), f"{caption}as the weights of the two variables vary.")
    shocks = "; ".join(
        f"{name} is {', '.join(f'{x:g}' for x in path)}" for name, path in review.shocks.items()
    )
    page.figure(plot_recession(review), f"One recession. In standard deviations, {shocks}.")
