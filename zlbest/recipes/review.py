"""The step that compares policy rules."""

from zlbest.errors import SolutionError
from zlbest.policy.review import compare_rules
from zlbest.policy.views import add_review, ranking, review_document
from zlbest.recipes.job import Job


def run_review(job: Job) -> None:
    recipe = job.inputs.recipe
    if (table := recipe.compare) is None:
        return
    with job.step("comparing the rules"):
        if table.posterior_draws and job.posterior is None:
            raise SolutionError("it needs the estimation, which failed")
        review = compare_rules(
            job.inputs.rules,
            **table.model_dump(exclude={"rule", "posterior_draws", "parameters"}),
            posterior=job.posterior if table.posterior_draws else None,
            draws=table.posterior_draws or 1,
            parameters=(recipe.parameters if table.posterior_draws else job.parameters)
            | table.parameters,
            seed=recipe.seed,
            progress=job.progress,
        )
        add_review(job.page, review)
        job.tables["The rules compared"] = ranking(review)
        job.document["compare"] = review_document(review)
