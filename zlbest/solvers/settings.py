"""How finely a global method works."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """How finely a global method works.

    Attributes
    ----------
    order
        Projection's degree; order / 4 scales its hinges and points, and time iteration's cells.
    nodes
        nodes / 128 scales the usual number of quadrature nodes.
    piecewise
        Whether projection's rules may bend at the bound.
    reach
        How far into the tails projection goes: 0 (least), 1 or 2.
    seed
        Of projection's simulations and nodes.
    effort
        What a failed direct attempt leads to: nothing (0), a quick continuation where that can
        find more (1), or one that also says closely where the branch ends (2).
    batches
        Moments come from this many simulations of 512,000 quarters, or 2,048,000 with two regimes.
    """

    order: int = 4
    nodes: int = 128
    piecewise: bool = True
    reach: int = 1
    seed: int = 0
    effort: int = 1
    batches: int = 1
