"""The filters, by name. A solution's default is the first that offers itself."""

from typing import TYPE_CHECKING

from zlbest.choices import Table, require_choice
from zlbest.solvers.table import METHODS

if TYPE_CHECKING:
    from zlbest.filters.method import Filter

FILTERS: "Table[Filter]" = Table(
    "filter",
    {
        "kalman": "zlbest.filters.kalman:KALMAN",
        "bootstrap": "zlbest.filters.particle.method:BOOTSTRAP",
        "guided": "zlbest.filters.particle.method:GUIDED",
    },
)


def choose_filter(method: str, filter: str | None) -> str:
    """The filter asked for, once its name is checked, or else the default for this method."""
    if filter:
        require_choice("filter", filter, FILTERS)
        return filter
    return next(name for name in FILTERS if FILTERS[name].offers(METHODS[method]))


def implied_method(method: str | None, filter: str | None) -> str | None:
    """The method asked for, or else the one that the filter needs, if it needs one."""
    return method or (FILTERS[filter].method if filter else None)
