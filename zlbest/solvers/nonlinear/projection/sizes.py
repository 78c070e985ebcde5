"""Which polynomial terms a problem can afford, and the finer ones by which it is checked."""

from dataclasses import replace

from zlbest.errors import InputError
from zlbest.solvers.nonlinear.projection.chebyshev import Shape
from zlbest.solvers.settings import Settings

# Time goes with the cube of the coefficients and memory with their square: 3,000 take about 1.2 GB.
MAX_COEFFICIENTS = 3000
_SPARSE_COEFFICIENTS = 1500  # leaves room for the finer solution that gives the error
_HIGHEST_ORDER = 10


def choose_shape(dimension: int, functions: int, settings: Settings) -> Shape:
    """Complete polynomials if `functions` of them are affordable, and else sparse ones."""
    complete = Shape(dimension, settings.order, 3 * settings.order)
    if settings.rank:
        return complete._replace(rank=settings.rank)
    if complete.products * functions <= MAX_COEFFICIENTS * 3 // 4:
        return complete
    return Shape.within(dimension, settings.order, _SPARSE_COEFFICIENTS // functions)


def require_small(name: str, dimension: int, functions: int, settings: Settings) -> None:
    """Refuse at once a problem that is too large."""
    if not 1 <= settings.order <= _HIGHEST_ORDER:
        raise InputError(f"the polynomial order must be from 1 to 10, not {settings.order}")
    count = choose_shape(dimension, functions, settings).products * functions
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"{name}: projection over {dimension} states needs {count:,} coefficients even for "
            f"quadratic rules; the limit is {MAX_COEFFICIENTS:,}. Use the piecewise-linear method "
            "or a perturbation method"
        )


def finer(shape: Shape, functions: int, settings: Settings) -> Settings | None:
    """Up to two more degrees, twice the nodes and a grid that reaches further; None if too large.

    Two degrees, since errors often fall only with every second one.
    """
    order = min(shape.order + 2, _HIGHEST_ORDER + 2)
    own = min(shape.rank, 2 * shape.order + min(shape.order, shape.dimension))
    shapes = [Shape(shape.dimension, order, rank) for rank in range(own, 3 * order + 1)]
    room = MAX_COEFFICIENTS * 4 // 3 // max(functions, 1)
    shapes = [s for s in shapes if shape.products < s.products <= room or not shape.dimension]
    if not shapes:
        return None
    modest = [s for s in shapes if s.products <= max(2.5 * shape.products, 30)]
    modest = [s for s in modest if s.products * functions <= MAX_COEFFICIENTS * 3 // 4]
    return replace(
        settings,
        order=order,
        rank=(modest[-1] if modest else shapes[0]).rank,
        nodes=min(2 * settings.nodes, 1024),
        points_per_term=4,
        paths=min(4 * settings.paths, 2048),
    )
