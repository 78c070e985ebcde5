"""The sentences with which a report opens. Every number in them is computed."""

from collections.abc import Mapping, Sequence

import pandas as pd

from zlbest.estimation import Posterior
from zlbest.experiments import Decomposition, Experiment, Forecast, Multipliers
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


def of_linear(posterior: Posterior, linear: Posterior, name: str) -> str:
    """`name` is the parameter on which the two differ most."""
    own, other = posterior.summary.loc[name], linear.summary.loc[name]
    text = (
        f"The linear model's posterior differs most in {name}: its mean is {other['mean']:.3g}, "
        f"against {own['mean']:.3g} (sd {own['sd']:.2g}) with the bound."
    )
    seen = posterior.target.specification.observations
    if seen.conventions.at_bound is not None or 0 in seen.sd(linear.solution()):
        return text  # one likelihood has a probability at the bound where the other has a density
    return text + (
        f" The log marginal likelihood is {posterior.log_marginal_likelihood:.1f} with the bound, "
        f"and {linear.log_marginal_likelihood:.1f} for the linear model."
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


def _with(changes: Mapping[str, float] | None) -> str:
    values = ", ".join(f"{name} = {value:g}" for name, value in (changes or {}).items())
    return f" with {values}" if values else ""


def of_rejection(result: Filtered, best: Filtered, changes: Mapping[str, float]) -> str:
    return (
        f"The data reject the {result.solution.equilibrium} equilibrium"
        f"{_with(changes) or ' at the given parameters'}: its log-likelihood is about "
        f"{result.log_likelihood:,.0f}, against {best.log_likelihood:,.1f} for the best one here. "
        "Its filtered states and its multipliers say little about these years."
    )


def of_filter(result: Filtered, changes: Mapping[str, float] | None = None) -> str | None:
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
    under = f"the {result.solution.equilibrium} equilibrium{_with(changes)}"
    return f"Filtered under {under}, {', and '.join(clauses)}."


def of_shadow_rate(rates: pd.DataFrame) -> str:
    when = rates["median"].idxmin()
    return f"The shadow rate is lowest in {when}, at {_banded(rates.loc[when], '.1f')} percent."


def of_spell(spells: pd.DataFrame) -> str:
    when = spells.sum(axis=1).idxmax()
    return (
        f"The expected spell at the bound is longest in {when}, at "
        f"{_banded(spells.loc[when], '.0f')} quarters."
    )


def of_guidance(share: float, guidance: pd.DataFrame) -> str:
    when = guidance.sum(axis=1).idxmax()
    return (
        f"Of the quarters that people expected at the bound, {share:.0%} were guidance: the rule "
        f"alone would not have given them. Guidance is longest in {when}, at "
        f"{_banded(guidance.loc[when], '.0f')} quarters."
    )


def of_decomposition(parts: Decomposition, when: pd.Period) -> str:
    shocks = parts.mean.iloc[:, 1:].loc[when]
    largest = shocks.idxmin()
    row = pd.Series([part.loc[when, largest] for part in (parts.mean, parts.lower, parts.upper)])
    return (
        f"In {when} the shocks together move {_in_prose(parts.label)} by {shocks.sum():+.3g}. The "
        f"largest part is that of the {parts.names[largest]}, {_banded(row, '+.3g')}."
    )


def of_predictions(check: pd.DataFrame, rate: str) -> str:
    """Whether samples simulated from the posterior have the rate's level and persistence."""
    clauses = []
    for statistic, words in (("mean", "level"), ("autocorrelation", "persistence")):
        data, lower, upper, below = check.loc[rate, statistic]
        verb = "can" if lower <= data <= upper else "seldom" if 0 < below < 1 else "cannot"
        clauses.append(
            f"{verb} produce{'s' * (verb == 'seldom')} the {words} ({statistic} {data:.3g}, "
            f"against {lower:.3g} to {upper:.3g} in 90% of simulated samples)"
        )
    return f"For the observed rate ({rate}), the estimated model {', and '.join(clauses)}."


def _banded(row: pd.Series, form: str) -> str:
    middle, lower, upper = row
    return f"{middle:{form}} (90% band: {lower:{form}} to {upper:{form}})"


def of_multipliers(
    result: Multipliers,
    equilibrium: str,
    credible: bool,
    changes: Mapping[str, float] | None = None,
) -> str:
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
        f"ex ante and {figure('ex_post')} ex post, in the {equilibrium} equilibrium"
        f"{_with(changes)}."
    )


def of_experiment(title: str, result: Experiment, name: str) -> str:
    percent = in_percent(result, name)
    effect = result.effect(name, percent=percent)
    peak = effect["median"].abs().idxmax()
    what = name if percent else _in_prose(result.model.label(name))
    when = peak if isinstance(peak, pd.Period) else f"quarter {peak}"
    size = _banded(effect.loc[peak], "+.3g") + " percent" * percent
    return f"{title}: the median effect on {what} is largest in {when}, at {size}."


def _year_ahead(result: Forecast, names: Sequence[str]) -> pd.Series:
    return result.mean[list(names[:3])].iloc[:_YEAR].mean()


def _first_year(result: Forecast) -> str:
    return f"{result.quarters[0]} to {result.quarters[:_YEAR][-1]}"


def of_forecast(result: Forecast, names: Sequence[str]) -> str:
    means = _year_ahead(result, names).items()
    listed = "; ".join(f"{_in_prose(result.model.label(n))} {x:.2f}" for n, x in means)
    return f"On average from {_first_year(result)}, the mean forecast is: {listed}."


def of_alternative(title: str, baseline: Forecast, result: Forecast, names: Sequence[str]) -> str:
    changes = (_year_ahead(result, names) - _year_ahead(baseline, names)).items()
    listed = "; ".join(f"{_in_prose(result.model.label(n))} {x:+.2f}" for n, x in changes)
    text = f"{title}: on average from {_first_year(result)}, it moves the forecast by: {listed}."
    return text if result.plausibility is None else f"{text} {result.plausibility}"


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
