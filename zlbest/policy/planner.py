"""Put a planner in the place of a model's policy rule."""

import os
from contextlib import suppress

from zlbest.choices import require_choice
from zlbest.errors import SolutionError
from zlbest.model import Model, edit_model, load_model
from zlbest.model.dynare.planner import policy_edit
from zlbest.model.planner.problem import POLICIES


def optimal_policy(
    model: str | os.PathLike[str] | Model,
    policy: str = "commitment",
    *,
    loss: str | None = None,
    discount: str | float | None = None,
    instrument: str | None = None,
) -> Model:
    """Replace a model's rule by the conditions of a planner who respects the rule's bound.

    Parameters
    ----------
    model
        A .mod file, a bundled name or a loaded model. If it has a planner already, that one gives
        way to the new one, and its `ramsey_constraints` stay.
    policy
        "commitment" or "discretion".
    loss
        The loss in one quarter, such as "pi^2 + 0.25*x^2", in the model's parameters, its variables
        and their first lags. By default it is the file's `planner_objective`, or else minus the
        variable marked `(role='utility')`.
    discount
        The planner's discount factor: a number, or an expression in the parameters. By default it
        is the file's `planner_discount`, or else the parameter `beta`.
    instrument
        The variable on the left of the rule. By default the rule is the one equation with a bound.

    Returns
    -------
    Model
        A model like any other, whose last variables are the planner's multipliers.
    """
    require_choice("policy", policy, POLICIES)
    factor = None if discount is None else str(discount)
    planned = edit_model(load_model(model), policy_edit(policy, loss, factor, instrument))
    with suppress(SolutionError):  # other values of the parameters may have an equilibrium
        planned.calibrate({})
    return planned
