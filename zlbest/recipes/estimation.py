"""A recipe's posterior, estimated or stored, and the linear model's beside it."""

from typing import Any

from zlbest._warnings import held_warnings, warn
from zlbest.errors import SolutionError
from zlbest.estimation import Posterior, estimate
from zlbest.estimation.posterior import storage
from zlbest.evaluation.forecasters import linear_method
from zlbest.recipes.job import Job
from zlbest.recipes.stored import LINEAR_POSTERIOR
from zlbest.report import documents
from zlbest.report.sections import linear_section, posterior_section


def run_estimation(job: Job, resume: bool, **control: Any) -> None:
    recipe, stored = job.inputs.recipe, job.inputs.stored
    if stored is not None:
        _report(job, stored.posterior)
        if stored.linear is not None:
            _compare(job, stored.linear)
    if (table := recipe.estimate) is None:
        return
    model, data = job.inputs.model, job.inputs.samples["estimate"]
    shared = table.model_dump(include={"measurement_sd", "priors", "ensembles"}) | control
    shared |= {"parameters": recipe.parameters, "conventions": job.inputs.conventions}
    shared |= {"seed": recipe.seed, "progress": job.progress}
    own = table.model_dump(exclude={"sample", "use_mean", "linear", *shared})
    # Bad input ends the run here, before it replaces the report of a run that cannot be resumed.
    with job.step("estimating", survives=SolutionError):
        _report(job, estimate(model, data, **shared, **own, out=job.folder, resume=resume))
    if table.linear is None or job.posterior is None:
        return
    with job.step("estimating the linear model"):
        with held_warnings():  # `_compare` gives them, and says whose they are
            linear = estimate(
                model, data, method=linear_method(), steps=table.linear.steps, **shared
            )
        job.folder.add(LINEAR_POSTERIOR, storage.image(linear))
        _compare(job, linear)


def _report(job: Job, posterior: Posterior) -> None:
    job.document["estimate"] = documents.posterior_document(posterior)
    job.posterior, job.tables["Posterior"] = posterior, posterior.summary
    posterior_section(job.page, posterior)


def _compare(job: Job, linear: Posterior) -> None:
    assert job.posterior is not None
    for problem in linear.problems:
        if problem not in job.posterior.problems:
            warn(f"The linear model: {problem}")
    job.document["linear_estimate"] = documents.posterior_document(linear)

    job.tables["Beside the linear model"] = linear_section(job.page, job.posterior, linear)
