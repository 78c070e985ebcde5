"""Data above the peak of a rule, where slopes alone send the states to and fro."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zlbest
from zlbest.model import parse_model

TEXT = """var x y; varexo e; model; x = 0.9*x(-1) + e; y = x - x^2/8; end;
shocks; var e; stderr 0.4; var y; stderr 0.2; end; varobs y;"""


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
@pytest.mark.parametrize(("filter", "particles"), [("lookahead", 1000), ("guided", 20_000)])
def test_against_a_filter_on_a_grid(filter, particles):
    """y is at most 2, and the second-order solution is exact."""
    values, grid = [0.5, 1.5, *[5.0] * 6, 1.5], np.linspace(-6, 10, 801)
    step = grid[1] - grid[0]
    chances, exact = norm.pdf(grid, 0, 0.4 / np.sqrt(0.19)) * step, 0.0
    for value in values:
        joint = chances * norm.pdf(value, grid - grid**2 / 8, 0.2)
        exact += np.log(joint.sum())
        chances = norm.pdf(grid[:, None], 0.9 * grid, 0.4) @ joint / joint.sum() * step
    solution = zlbest.solve(parse_model(TEXT, "peak.mod"), method="second-order")
    data = pd.DataFrame({"y": values})
    found = zlbest.log_likelihood(solution, data, filter=filter, particles=particles)
    assert found == pytest.approx(exact, abs=1.0)
