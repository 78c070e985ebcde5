"""The part of a report that recipes and the estimate command share."""

import numpy as np
import pandas as pd

from zlbest.display.drawing import COLOURS, label, legend, panels
from zlbest.estimation import Posterior
from zlbest.estimation.posterior import plots
from zlbest.filters.stages import find_floor
from zlbest.report import findings
from zlbest.report.page import Page


def correction_line(posterior: Posterior) -> str:
    """The size of the correction, and what the corrected draws are worth; empty with none."""
    if (correction := posterior.correction) is None:
        return ""
    shifts = posterior.shifts.abs().fillna(0)
    return (
        f"Sampled with the {posterior.target.filter} filter, and corrected to the "
        f"{correction.filter} filter ({correction.particles:,} particles) at "
        f"{len(correction.chosen):,} draws, of which it could not check "
        f"{correction.unchecked:.0%}. The log weights have an sd of "
        f"{correction.log_weight_sd:.2f}. They move the log marginal likelihood by "
        f"{correction.log_mean_weight:+.2f}, and no mean by more than {shifts.max():.2f} posterior "
        f"sds ({shifts.idxmax()}). The corrected draws are worth at least "
        f"{posterior.summary['ess'].min():,.0f} independent ones."
    )


def modes_table(posterior: Posterior) -> pd.DataFrame:
    """A column for each mode, so that a model of many parameters fits the page."""
    return posterior.modes.T.add_prefix("mode ")


def posterior_section(page: Page, posterior: Posterior) -> None:
    target, specification = posterior.target, posterior.target.specification
    particles = (
        f" ({target.particles:,} particles; log-likelihood sd {posterior.likelihood_sd:.2f})"
    )
    reasons = ", ".join(f"{count} {reason}" for reason, count in posterior.rejections.items())
    page.findings.append(findings.of_posterior(posterior))
    page.heading("Posterior")
    page.text(
        f"Equilibrium: {specification.equilibrium}. Method: {specification.method}. Filter: "
        f"{target.filter}{particles if target.particles else ''}. Log marginal likelihood: "
        f"{posterior.log_marginal_likelihood:.2f} (standard error "
        f"{posterior.log_marginal_likelihood_se:.2f}). Proposals with no solution, out of "
        f"{posterior.proposals:,}: {reasons or 'none'}."
    )
    caption = f"From {len(posterior.draws):,} draws. R-hat is across independent ensembles."
    page.table(posterior.summary, caption)
    if posterior.correction is not None:
        page.text(correction_line(posterior))
    if len(posterior.modes) > 1:
        page.table(modes_table(posterior), "The modes: their shares of the draws, and their means.")
    page.table(posterior.prior_table, "The priors, their supports, and the share that is cut off.")
    page.figure(plots.plot_posterior(posterior), "Priors and posteriors.")
    page.figure(plots.plot_traces(posterior), "Traces.")
    if posterior.replicated is not None and len(posterior.replicated):
        caption = (
            "Posterior predictive check. A share near 0 or 1 marks what the model cannot produce."
        )
        page.table(check := posterior.predictive_check(), caption)
        if (rate := _observed_rate(posterior)) in check.index:
            page.findings.append(findings.of_predictions(check, rate))


def _observed_rate(posterior: Posterior) -> str:
    """The observable with the role of the interest rate, or else the one that the bound fixes."""
    seen = posterior.target.specification.observations
    if (rate := posterior.target.specification.model.find_role("interest_rate")) in seen.names:
        return str(rate)
    solution = posterior.solution(posterior.draws.iloc[-1].to_dict())
    floor = find_floor(solution, seen.rows) if solution.kinked else None
    return "" if floor is None else seen.names[floor.column]


def linear_section(page: Page, posterior: Posterior, linear: Posterior) -> pd.DataFrame:
    """The two posteriors side by side. `shift` is the gap of the means, in the first one's sds."""
    own, other = (item.summary[["mean", "q05", "q95"]] for item in (posterior, linear))
    shift = (own["mean"] - other["mean"]) / posterior.summary["sd"]
    table = own.join(other.add_prefix("linear ")).assign(shift=shift)
    page.findings.append(findings.of_linear(posterior, linear, str(shift.abs().idxmax())))
    page.heading("Beside the linear model")
    caption = "The linear model ignores the bound, and has the same data and priors. The shift is "
    page.table(table, caption + "the posterior's mean less the linear one, in posterior sds.")
    figure, axes = panels(len(table), columns=4, height=1.6)
    for ax, name in zip(axes, table.index, strict=True):
        draws = {"with the bound": posterior.draws[name], "linear": linear.draws[name]}
        edges = np.histogram_bin_edges(np.concatenate(list(draws.values())), 30)
        for colour, (title, values) in zip(COLOURS, draws.items(), strict=False):
            ax.hist(values, edges, density=True, color=colour, alpha=0.5, label=title)
        ax.set_yticks([])
        label(ax, name)
    legend(figure)
    page.figure(figure, "The two posteriors.")
    return table
