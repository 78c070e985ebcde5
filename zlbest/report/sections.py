"""The part of a report that recipes and the estimate command share."""

from zlbest.estimation import Posterior, plots
from zlbest.report import findings
from zlbest.report.page import Page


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
    page.figure(plots.plot_posterior(posterior), "Priors and posteriors.")
    page.figure(plots.plot_traces(posterior), "Traces.")
    if posterior.replicated is not None and len(posterior.replicated):
        caption = (
            "Posterior predictive check. A share near 0 or 1 marks what the model cannot produce."
        )
        page.table(posterior.predictive_check(), caption)
