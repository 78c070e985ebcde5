from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy import stats

from zlbest.kernels.cache import fingerprint
from zlbest.kernels.elementary import exp, log, sin_cos
from zlbest.kernels.jit import BLOCK, inner, kernel
from zlbest.kernels.random import fill_normal, fill_uniform, philox
from zlbest.kernels.simd import columns, rowwise


@rowwise
def _elementary(x, out):
    for at in columns():
        out[0, at], out[1, at] = exp(x[0, at]), log(x[0, at])
        out[2, at], out[3, at] = sin_cos(x[0, at])


@numba.njit
def _apply(blocks):
    out = np.empty((len(blocks), 4, BLOCK))
    for k in range(len(blocks)):
        _elementary(blocks[k], out[k])
    return out


def evaluate(values):
    return (
        _apply(np.resize(values, (-(-len(values) // BLOCK), BLOCK)))
        .swapaxes(0, 1)
        .reshape(4, -1)[:, : len(values)]
    )


def test_elementary_functions_match_numpy():
    x = np.concatenate([np.linspace(-700, 700, 4001), np.linspace(-1, 1, 4001)])
    np.testing.assert_allclose(evaluate(x)[0], np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(evaluate(np.exp(x))[1], np.log(np.exp(x)), rtol=1e-15)
    angle = np.linspace(-np.pi, np.pi, 4001)
    np.testing.assert_allclose(evaluate(angle)[2:], [np.sin(angle), np.cos(angle)], atol=1e-12)


def test_special_values_pass_through():
    x = np.array([np.nan, np.inf, -np.inf, 0.0, -1.0, 800.0, -800.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(evaluate(x)[:2], [np.exp(x), np.log(x)], rtol=1e-15)


def test_philox_known_answers():
    """The vectors published with Random123."""
    assert philox(0, 0, 0, 0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox(2**64 - 1, *[2**32 - 1] * 4) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


@numba.njit
def _draws(key, blocks):
    uniform, normal = np.empty((4, BLOCK)), np.empty((blocks, 8, BLOCK))
    fill_uniform(key, 3, 2, 0, uniform)
    for block in range(blocks):
        fill_normal(key, 0, block, 5, normal[block])
    return uniform, normal


def test_compiled_draws_are_philox_and_normal():
    key = 2**61 + 12345
    uniform, normal = _draws(key, 2000)
    assert uniform[:, 17] == pytest.approx((np.array(philox(key, 17, 2, 3, 0)) + 0.5) / 2**32)
    rows = normal[:, :5].swapaxes(0, 1).reshape(5, -1)
    assert min(stats.kstest(row, "norm").pvalue for row in rows) > 1e-3
    assert (
        np.abs(np.corrcoef(np.vstack([rows, rows**2])) - np.eye(10)).max()
        < 4.5 / rows.shape[1] ** 0.5
    )


class Table(NamedTuple):
    values: np.ndarray
    picks: np.ndarray
    doubles: bool


@kernel
def _picked(tables, shift):
    values, picks, doubles = tables[1]
    return (values[picks[0], picks[1]] + shift) * (1 + doubles) + tables[0].values[0, 1]


def test_a_kernel_reads_its_arguments_as_python_does():
    values = np.arange(24.0).reshape(4, 6)[::2, ::-2]
    picks = np.array([1, 2], np.int32)
    tables = Table(values, picks, False), Table(values[::-1], picks, True)
    assert _picked(tables, 0.25) == _picked.py_func(tables, 0.25) == 5.5


@kernel
def _allocate(size):
    return np.ones(size)[size // 2] > 0


def test_an_exception_in_a_kernel_reaches_python():
    assert _allocate(3) is True
    with pytest.raises(MemoryError):
        _allocate(2**55)


_FACTOR = 2.0


@inner
def _scaled(x):
    return _FACTOR * x


def test_a_constant_that_a_helper_uses_is_part_of_the_cache_key(monkeypatch):
    def outer(x):
        return _scaled(x)

    before = fingerprint(outer)
    assert fingerprint(outer) == before
    monkeypatch.setitem(globals(), "_FACTOR", 3.0)
    assert fingerprint(outer) != before
