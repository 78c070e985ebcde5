"""How finely a global method works."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    order: int = 4
    nodes: int = 128  # the quadrature rule's budget
    points_per_term: int = 6
    tolerance: float = 3e-3  # Newton stops when a step would gain less than this share of the cost
    piecewise: bool = True
