"""exp, log, sine and cosine for `@rowwise` functions, without branches or library calls.

They are accurate to a few units in the last place, and pass NaN on.
"""

import math

from zlbest.kernels.simd import FLOAT, INTEGER, Value, select

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUND = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the low bits
_SQRT_HALF_BITS, _ONE_BITS, _TWO_52_BITS = 0x3FE6A09E667F3BCD, 0x3FF << 52, 0x433 << 52


def small_integer(value: Value) -> Value:
    """An integer in [0, 2^52) as a float; AVX2 has no instruction for the conversion."""
    return (value | _TWO_52_BITS).reinterpret(FLOAT) - 2.0**52


def exp(x: Value) -> Value:
    """exp(x) = 2^k exp(r) with |r| <= ln(2)/2, by a Taylor series in Estrin's order."""
    shifted = x * 1.4426950408889634 + _ROUND
    k = shifted - _ROUND
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    value = series * ((shifted.reinterpret(INTEGER) + 1023) << 52).reinterpret(FLOAT)
    return select(x < -708.0, 0.0, select(x > 709.0, math.inf, value))


def log_of_positive(x: Value) -> Value:
    """log(2^k m) = k ln 2 + 2 atanh((m - 1) / (m + 1)) with m in [sqrt(1/2), sqrt(2)).

    Unlike `log`, it does not check that x is a positive, finite, normal number.
    """
    bits = x.reinterpret(INTEGER) + (_ONE_BITS - _SQRT_HALF_BITS)
    k = small_integer((bits >> 52) & 0x7FF) - 1023.0
    m = ((bits & 0xFFFFFFFFFFFFF) + _SQRT_HALF_BITS).reinterpret(FLOAT)
    s = (m - 1.0) / (m + 1.0)
    q = s * s
    q2 = q * q
    q4 = q2 * q2
    low = (2 / 3 + q * (2 / 5)) + q2 * (2 / 7 + q * (2 / 9))
    high = (2 / 11 + q * (2 / 13)) + q2 * (2 / 15 + q * (2 / 17))
    return k * _LN2_HIGH + (2.0 * s + (s * q * (low + q4 * (high + q4 * (2 / 19))) + k * _LN2_LOW))


def log(x: Value) -> Value:
    value = select(x < math.inf, log_of_positive(x), x)
    return select(x < 0.0, math.nan, select(x < 2.3e-308, -math.inf, value))


def sin_cos(angle: Value) -> tuple[Value, Value]:
    """Sine and cosine on [-pi, pi], from the series at a quarter of the angle, doubled twice."""
    x = 0.25 * angle
    q = x * x
    s = -1 / 39916800 + q * (1 / 6227020800)
    s = x + x * q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 + q * s))))
    c = -1 / 3628800 + q * (1 / 479001600 - q * (1 / 87178291200))
    c = 1.0 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 + q * c))))
    s, c = 2.0 * s * c, (c - s) * (c + s)
    return 2.0 * s * c, (c - s) * (c + s)
