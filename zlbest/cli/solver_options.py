"""The options of every command that solves a model."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from zlbest.cli import options as o


@dataclass(frozen=True)
class SolverOptions:
    equilibrium: Annotated[str, Option(help="targeted, deflation or sunspot.")] = "targeted"
    method: Annotated[
        str | None, Option(help="{methods}. Default: the global method that suits the model.")
    ] = None
    values: o.Set = None
    order: Annotated[int, Option(help="The degree of the projection's polynomials.")] = 4

    def arguments(self, default_method: str | None = None) -> dict[str, Any]:
        """As `solve` and `estimate` take them."""
        return {
            "equilibrium": self.equilibrium,
            "method": self.method or default_method,
            "parameters": o.numbers(self.values, "--set"),
            "order": self.order,
        }
