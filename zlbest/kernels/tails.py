"""The upper tail of the standard normal law, for kernels."""

import math

from zlbest.kernels.jit import inner

_FAR = 30.0  # the tail underflows soon after, and its asymptotic series is good to 1e-10


@inner
def upper_tail(x: float) -> float:
    return 0.5 * math.erfc(x * math.sqrt(0.5))


@inner
def hazard(x: float) -> float:
    """The density over the tail."""
    if x > _FAR:
        u = 1.0 / (x * x)
        return x / (1.0 + u * (-1.0 + u * (3.0 - 15.0 * u)))
    return math.exp(-0.5 * x * x) / (math.sqrt(2 * math.pi) * upper_tail(x))


@inner
def log_upper_tail(x: float) -> float:
    if x > _FAR:
        return -0.5 * x * x - math.log(math.sqrt(2 * math.pi) * hazard(x))
    return math.log(upper_tail(x))


@inner
def upper_quantile(probability: float) -> float:
    """Invert the tail by Newton's method on its logarithm, which is concave."""
    x = math.sqrt(-2.0 * math.log(probability))
    for _ in range(50):
        tail = upper_tail(x)
        move = math.log(tail / probability) * tail * math.sqrt(2 * math.pi) * math.exp(0.5 * x * x)
        x += move
        if abs(move) < 1e-7:
            break
    return x
