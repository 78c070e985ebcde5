"""How many terms, points, nodes and simulated quarters the projection method uses.

No number here decides whether an answer is accepted: what each one costs shows in the solution's
error, which compares with a solution in which they are all finer. They were chosen on as2013 and
tried on the models of benchmarks/right_equilibrium.py.
"""

from typing import NamedTuple

import numpy as np

from zlbest.solvers.settings import Settings

# By `Settings.reach`: the share of quarters, at each end of each direction, in which the rules are
# straight lines; and the factor on the shocks of a quarter of the simulated paths.
_TAILS, _WIDTHS = (5e-3, 7e-4, 1.5e-4), (1.0, 1.15, 1.3)


class Cut(NamedTuple):
    """The equations need not hold in the `share` of quarters that lie furthest in a direction."""

    direction: np.ndarray  # weights on the coordinates
    share: float


class Fineness(NamedTuple):
    degree: int  # of the polynomials
    products: int  # how many of their terms there are beyond the linear ones, at most
    knots: float  # hinges across the range of one forecast of the margin; 0 for none
    fan: float  # directions of such forecasts for each radian that they span
    tilts: int  # coordinates that multiply the depth of a bound; -1 for no kink at all
    tail: float
    dropped: float  # the share of quarters at each end in which the equations need not hold
    width: float
    ridge: float
    points_per_term: int
    nodes: int
    blocks: int  # of simulated paths, in each regime
    seed: int
    cuts: tuple[Cut, ...] = ()

    @classmethod
    def of(
        cls, settings: Settings, size: int, is_stable: bool, is_extended: bool = False
    ) -> "Fineness":
        """For `size` coordinates.

        A deflation regime is at its bound half of the time, and its equations have roots near one
        that magnify every error some fifty times. It gets four times the nodes: in as2013's
        sunspot, 32 leave 0.02 in the regime's sd of inflation, and 128 under 0.007. A likelihood
        sums the errors at remote states, so rules that are extended to them get more hinges.
        A quick design has few points in the tails, and ever fewer for each hinge as coordinates are
        added. Its ridge grows to match: with 1e-5, half of gust2017's draws stall, and with 1e-3 a
        twentieth do, while their log-likelihoods move by about 0.1.
        """
        order, share = settings.order, settings.order / 4
        is_quick = settings.nodes < Settings.nodes / 2  # as for a sampler's draws
        wider = 1.4 if is_extended and not is_quick else 1.0
        bends = settings.piecewise and order > 1
        nodes = settings.nodes / 4 * share * (1 if is_stable or order < 4 else 4) * min(share, 1)
        return cls(
            degree=min(order, 8),  # beyond that, powers are too much alike for double precision
            products=int(
                max(19 + 4 * size, min(size * (size + 1) // 2, 180) + 10)
                * share ** (1 + (share < 1 or size < 6))
            ),
            knots=10 * wider * share * bends,
            fan=3 * wider * share,
            tilts=min(size, 3 * order // 4) if settings.piecewise else -1,
            tail=_TAILS[settings.reach] / min(share, 1) ** 2,
            dropped=_TAILS[0] / 10 * (settings.reach == 0),
            width=_WIDTHS[settings.reach],
            ridge=min(1e-5 * max(size / 3, 1) ** 3, 1e-3) if is_quick else 1e-5,
            points_per_term=10 if is_quick else round(16 * wider**2),
            nodes=2 * max(4 if order < 4 else 8, round(nodes / 2)),
            blocks=max(2, round(6 * share * max(settings.reach, 1) / (1 + is_quick))),
            seed=settings.seed,
        )
