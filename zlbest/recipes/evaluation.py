"""The step that scores forecasts from past quarters."""

from zlbest.errors import SolutionError
from zlbest.evaluation.record import evaluate_forecasts
from zlbest.evaluation.views import LEGEND, describe_record, record_document
from zlbest.recipes.job import Job


def run_evaluation(job: Job, workers: int | None) -> None:
    """On the filter step's sample, under its first equilibrium."""
    recipe = job.inputs.recipe
    if (table := recipe.evaluate) is None:
        return
    assert recipe.filter is not None
    with job.step("evaluating forecasts"):
        solution = job.solution(recipe.filter.equilibria[0])
        if recipe.estimate and job.posterior is None:
            raise SolutionError("it needs the estimation, which failed")
        data = job.inputs.samples["filter"]
        if job.posterior is not None:  # a stored one may lack the recipe's surveys
            data = data[list(job.posterior.data)]
        record = evaluate_forecasts(
            job.posterior or solution,
            data,
            **table.model_dump(exclude={"variables", "real_time"}),
            vintages=table.real_time and (job.inputs.files or True),
            **recipe.filter.model_dump(include={"filter", "particles"}),
            measurement_sd={n: x for n, x in recipe.filter.measurement_sd.items() if n in data},
            conventions=job.inputs.conventions,
            seed=recipe.seed,
            workers=workers,
            progress=job.progress,
        )
        job.document["evaluate"] = record_document(record)
        job.page.findings.append(describe_record(record, table.variables))
        job.page.heading("Track record")
        vintage = "the data as they then stood" if table.real_time else "today's data"
        caption = f"Forecasts from each quarter of {table.origins}, on {vintage}, with parameters "
        caption += f"estimated every {table.reestimate} quarters." if table.reestimate else "fixed."
        job.page.figure(record.plot(*table.variables), caption)
        job.show("Track record", record.to_frame(*table.variables), LEGEND)
