"""The options that put a planner in the place of a model's rule."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

import zlbest
from zlbest.errors import InputError

if TYPE_CHECKING:
    from zlbest.model import Model

Loss = Annotated[
    str | None, Option(metavar="EXPRESSION", help="The loss in a quarter, such as 'pi^2 + x^2/4'.")
]
Discount = Annotated[
    str | None, Option(metavar="EXPRESSION", help="The planner's discount factor. Default: beta.")
]
Instrument = Annotated[
    str | None,
    Option(metavar="VARIABLE", help="The left side of the rule. Default: that of the bound."),
]


@dataclass(frozen=True)
class PolicyOptions:
    policy: Annotated[
        str | None, Option(help="commitment or discretion, in place of the model's rule.")
    ] = None
    loss: Loss = None
    discount: Discount = None
    instrument: Instrument = None

    def applied(self, model: "Model") -> "Model":
        if self.policy is not None:
            return zlbest.optimal_policy(
                model,
                self.policy,
                loss=self.loss,
                discount=self.discount,
                instrument=self.instrument,
            )
        if (self.loss, self.discount, self.instrument) != (None, None, None):
            raise InputError("--loss, --discount and --instrument need --policy")
        return model
