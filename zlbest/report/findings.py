"""The sentences with which a report opens. Every number in them is computed."""

from collections.abc import Sequence

import pandas as pd

from zlbest.estimation import Posterior
from zlbest.experiments import Experiment, Multipliers
from zlbest.experiments.plots import in_percent
from zlbest.filters.result import Filtered
from zlbest.solvers.solution import Solution
from zlbest.solvers.summaries import headline_variables

_YEAR = 4


def of_posterior(posterior: Posterior) -> str:
    summary, quarters = posterior.summary, posterior.data.index
    verdict = "has converged" if posterior.converged else "has not converged"
    count = f"{len(summary)} parameter{'s' if len(summary) > 1 else ''}"
    return (
        f"The posterior of {count}, given the data from {quarters[0]} to {quarters[-1]}, "
        f"{verdict}: the largest R-hat is {summary['r_hat'].max():.2f}, and each parameter rests "
        f"on at least {summary['ess'].min():,.0f} effective draws."
    )


def of_solution(solution: Solution) -> str:
    moments, name = solution.moments, headline_variables(solution)[0]
    text = f"In the {solution.equilibrium} equilibrium, "
    if pd.isna(moments.mean[name]):
        text += f"{name} has no mean, since it is not stationary"
    else:
        text += f"the mean of {_in_prose(solution.model.label(name))} is {moments.mean[name]:.3g}"
    if not solution.model.bounds:
        return f"{text}."
    verb = "would bind" if solution.approximation.ignores_bound else "binds"
    return f"{text}, and the bound {verb} in {_share(moments.bound.frequency)} of quarters."


def of_filter(result: Filtered) -> str | None:
    """What the filter says of the bound and the regimes, if the model has either."""
    clauses, quarters = [], result.data.index
    if result.solution.model.bounds:
        count = int((result.bound_probability > 0.5).sum())
        clauses.append(
            f"the bound probably binds in {count} of the {len(quarters)} quarters from "
            f"{quarters[0]} to {quarters[-1]}"
        )
    if result.regime_probability.shape[1] > 1 and "deflation" in result.regime_probability:
        chance = result.regime_probability["deflation"]
        clauses.append(
            f"the chance of the deflation regime peaks at {_share(chance.max())}, in "
            f"{chance.idxmax()}"
        )
    if not clauses:
        return None
    return (
        f"Filtered under the {result.solution.equilibrium} equilibrium, {', and '.join(clauses)}."
    )


def of_multipliers(result: Multipliers, equilibrium: str, credible: bool) -> str:
    def figure(timing: str) -> str:
        median, lower, upper = (
            result.table(part).loc[(timing, "fiscal"), _YEAR]
            for part in ("median", "lower", "upper")
        )
        return f"{median:.2f}" + f" ({lower:.2f} to {upper:.2f})" * credible

    start = result.experiments["ex_ante", "fiscal"].quarters[0]
    where = (
        "Across the posterior, with 90% credible bands" if credible else "At the given parameters"
    )
    return (
        f"{where}, the one-year multiplier of a fiscal stimulus in {start} is {figure('ex_ante')} "
        f"ex ante and {figure('ex_post')} ex post, in the {equilibrium} equilibrium."
    )


def of_experiment(title: str, result: Experiment, name: str) -> str:
    percent = in_percent(result, name)
    effect = result.effect(name, percent=percent)["median"]
    peak = effect.abs().idxmax()
    what = name if percent else _in_prose(result.model.label(name))
    when = peak if isinstance(peak, pd.Period) else f"quarter {peak}"
    size = f"{effect[peak]:+.3g}{'%' * percent}"
    return f"{title}: the median effect on {what} is largest in {when}, at {size}."


def of_comparison(agreements: Sequence[bool]) -> str:
    return (
        f"Of {len(agreements)} published figures, {sum(agreements)} agree with ours. The table "
        "gives each tolerance, and the cause of each difference as far as it is known."
    )


def _in_prose(label: str) -> str:
    """What follows a label's comma, usually its unit, goes in brackets."""
    name, comma, unit = label.partition(", ")
    return f"{name} ({unit})" if comma else name


def _share(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
