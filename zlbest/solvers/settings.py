"""How finely a global method works."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """How finely a global method works.

    Attributes
    ----------
    order
        The degree of projection's polynomials; for time iteration, order / 4 scales the cells.
    nodes
        The budget of projection's quadrature rule; for time iteration, nodes / 128 scales its own.
    points_per_term
        Projection's grid points for each term of a polynomial.
    tolerance
        Newton's method stops when a step would gain less than this share of the cost.
    piecewise
        Whether each side of the kink has polynomials of its own.
    rank
        Limits the terms that mix many states; 0 leaves the choice to the solver.
    paths
        The simulated paths from which projection draws its grid. More reach further out.
    effort
        What a failed direct attempt leads to: nothing (0), a quick continuation where that can
        find more (1), or one that also says closely where the branch ends (2).
    batches
        Moments come from this many simulations of 512,000 quarters.
    """

    order: int = 4
    nodes: int = 128
    points_per_term: int = 6
    tolerance: float = 3e-3
    piecewise: bool = True
    rank: int = 0
    paths: int = 128
    effort: int = 1
    batches: int = 1
