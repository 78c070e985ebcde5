"""The options of every command that filters data."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from zlbest.cli import options as o
from zlbest.filters.table import implied_method


@dataclass(frozen=True)
class FilterOptions:
    filter: Annotated[
        str | None, Option(help="{filters}. Default: the best that suits the solution.")
    ] = None
    particles: Annotated[int | None, Option(help="The number of particles.")] = None
    measurement_sd: Annotated[
        list[str] | None, Option(metavar="NAME=SD", help="A measurement error; repeats.")
    ] = None

    @property
    def errors(self) -> dict[str, float]:
        return o.numbers(self.measurement_sd, "--measurement-sd")

    @property
    def method(self) -> str | None:
        """The solution method that the chosen filter needs, if it needs one."""
        return implied_method(None, self.filter)

    def arguments(self) -> dict[str, Any]:
        """As `run_filter` and `estimate` take them."""
        return {"filter": self.filter, "particles": self.particles, "measurement_sd": self.errors}
