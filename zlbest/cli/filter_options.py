"""The options of every command that filters data."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import zlbest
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
    presample: Annotated[
        int | None, Option(help="First quarters that do not count in the likelihood.")
    ] = None
    prefilter: Annotated[
        bool | None, Option(help="Compare deviations from the sample means.", show_default=False)
    ] = None
    first_state: Annotated[
        str | None, Option(help="The law of the first state: stationary, wide or diffuse.")
    ] = None
    at_bound: Annotated[
        float | None, Option(metavar="LEVEL", help="A rate at or under this is at the bound.")
    ] = None
    bound_level: Annotated[
        list[str] | None,
        Option(metavar="QUARTER=LEVEL", help="Move the bound from that quarter on; repeats."),
    ] = None
    shock_scale: Annotated[
        list[str] | None,
        Option(
            metavar="[SHOCK=]QUARTERS=FACTOR",
            help="Scale shocks, such as 2020Q2:2020Q3=10 or e_b=2020Q2=10; repeats.",
        ),
    ] = None

    @property
    def conventions(self) -> "zlbest.Conventions":
        return zlbest.Conventions(
            presample=self.presample,
            prefilter=self.prefilter,
            start=self.first_state,
            at_bound=self.at_bound,
            bound_levels=o.numbers(self.bound_level, "--bound-level"),
            shock_scales=o.numbers(self.shock_scale, "--shock-scale") or None,
        )

    @property
    def errors(self) -> dict[str, float]:
        return o.numbers(self.measurement_sd, "--measurement-sd")

    @property
    def method(self) -> str | None:
        """The solution method that the chosen filter needs, if it needs one."""
        return implied_method(None, self.filter)

    def arguments(self) -> dict[str, Any]:
        """As `run_filter` and `estimate` take them."""
        return {
            "filter": self.filter,
            "particles": self.particles,
            "measurement_sd": self.errors,
            "conventions": self.conventions,
        }
