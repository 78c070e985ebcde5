"""The particle filters with three regimes, against the exact recursion of Hamilton (1989)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zlbest
from zlbest.kernels.jit import block_function
from zlbest.kernels.simd import columns, rowwise
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.step import Start, Step, stationary

TRANSITION = np.array([[0.7, 0.1, 0.2], [0.3, 0.5, 0.2], [0.25, 0.05, 0.7]])
VALUES = [0.1, 2.2, 4.5, 1.9, np.nan, -0.5, 2.0, 3.1]


@block_function
@rowwise
def _switch(_constants, inputs, outputs):
    """x is twice the regime's number plus a shock. The margin is 1."""
    for at in columns():
        outputs[0, at], outputs[1, at] = 2.0 * inputs[2, at] + inputs[1, at], 1.0


class ThreeMeans(Approximation):
    start = Start(stationary(TRANSITION), np.zeros((3, 1)), np.ones((1, 1)), 2)

    @property
    def step(self):
        return Step.of(_switch.address, np.zeros(1), np.array([0]), shocks=1, unknowns=1, extras=0)

    def to_arrays(self):
        return {}


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
@pytest.mark.parametrize("filter", ["bootstrap", "guided", "lookahead"])
def test_three_regimes(ar1_file, filter):
    chances, expected, total = stationary(TRANSITION), [], 0.0
    for value in VALUES:
        density = np.nan_to_num(stats.norm.pdf(value, [0, 2, 4], np.hypot(1, 0.5)), nan=1.0)
        joint = chances @ TRANSITION * density
        chances, total = joint / joint.sum(), total + np.log(joint.sum())
        expected.append(chances)
    solution = replace(
        zlbest.solve(ar1_file),
        regimes=("low", "middle", "high"),
        transition=TRANSITION,
        approximation=ThreeMeans(),
    )
    data = pd.DataFrame({"x": VALUES}, pd.period_range("2000Q1", periods=len(VALUES), freq="Q"))
    found = zlbest.run_filter(solution, data, filter=filter, particles=100_000)
    np.testing.assert_allclose(found.regime_probability, expected, atol=0.015)
    assert found.log_likelihood == pytest.approx(total, abs=0.05)
