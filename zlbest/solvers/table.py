"""The solution methods, by name. A model's default is the first that offers itself."""

from typing import TYPE_CHECKING

from zlbest.choices import Table

if TYPE_CHECKING:
    from zlbest.solvers.method import Method

METHODS: "Table[Method]" = Table(
    "method",
    {
        "first-order": "zlbest.solvers.local.perturbation.method:FIRST_ORDER",
        "second-order": "zlbest.solvers.local.perturbation.method:SECOND_ORDER",
        "projection": "zlbest.solvers.nonlinear.projection.method:PROJECTION",
        "time-iteration": "zlbest.solvers.nonlinear.time_iteration.method:TIME_ITERATION",
        "piecewise-linear": "zlbest.solvers.local.piecewise_linear.method:PIECEWISE_LINEAR",
    },
)
