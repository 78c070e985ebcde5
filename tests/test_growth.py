"""Large inputs, and too little memory."""

import resource
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import zlbest

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")


@pytest.mark.parametrize("text", ["model; y = e{}; end;", "a = 1{}; model; y = a*e; end;"])
def test_an_expression_past_the_limit_is_refused(command, tmp_path, text):
    terms = "".join(f"+0.00001*sin({k}.5)" for k in range(60_000))
    (tmp_path / "long.mod").write_text("var y; varexo e; parameters a;\n" + text.format(terms))
    status, _, error = command("check", tmp_path / "long.mod")
    assert status == 2 and "line 2" in error and "50,000" in error


def test_a_large_first_order_model_is_not_simulated_at_length(tmp_path):
    """The rate is an AR(1), so its spells below -1 follow from a bivariate normal."""
    names = [f"x{k}" for k in range(90)]
    copies = "".join(f"{name} = r;" for name in names)
    (tmp_path / "wide.mod").write_text(
        f"var r i {' '.join(names)}; varexo e; model; r = 0.8*r(-1) + e; i = max(-1, r); {copies}"
        "end; shocks; var e; stderr 0.6; end;"
    )
    solution = zlbest.solve(tmp_path / "wide.mod", method="first-order")
    share = stats.norm.cdf(-1)
    stays = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([-1, -1])
    assert solution.moments.bound.frequency == pytest.approx(share)
    assert solution.moments.bound.mean_duration == pytest.approx(share / (share - stays), rel=1e-3)
    assert solution.euler_error.max > 0  # the bound is ignored; this also compiles the kernels
    tracemalloc.start()
    errors, (_, peak) = solution.bound_euler_error, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "at_bound" in errors and peak < 50e6


def test_a_table_of_3000_columns(tmp_path):
    values = np.arange(9000.0).reshape(3, -1)
    rows = [f"2000Q{k + 1}," + ",".join(map(str, row)) for k, row in enumerate(values)]
    heading = "quarter," + ",".join(f"c{k}" for k in range(3000))
    (tmp_path / "wide.csv").write_text("\n".join([heading, *rows]))
    np.testing.assert_array_equal(zlbest.load_data(tmp_path / "wide.csv"), values)


@pytest.mark.skipif(sys.platform != "linux", reason="no other system enforces the cap")
@pytest.mark.parametrize(
    ("limit", "megabytes"),
    [("RLIMIT_AS", 250), ("RLIMIT_DATA", 100)],
)
def test_a_cap_on_memory_ends_in_one_message(cases, limit, megabytes):
    options = "--sample=2003Q1:2012Q4", "--method=first-order"
    ended = subprocess.run(
        [sys.executable, "-m", "zlbest", "filter", cases / "safety" / "nk.mod", *options],
        preexec_fn=lambda: resource.setrlimit(getattr(resource, limit), (megabytes << 20,) * 2),
        capture_output=True,
        text=True,
        timeout=120,
    )
    [message] = ended.stderr.splitlines()
    assert ended.returncode == 2 and "too little memory" in message
