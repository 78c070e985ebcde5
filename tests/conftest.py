import json
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

# The tests fill the cores themselves, so idle threads must not spin, and a job starts workers only
# where its test asks for them.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_WAIT_POLICY="passive", LOKY_MAX_CPU_COUNT="1")

import zlbest
from zlbest.cli import main
from zlbest.filters.observations import extraction_sd

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

AR1 = """
var x; varexo e; parameters mu rho sigma;
mu = 1; rho = 0.5; sigma = 1;
model(linear); x = mu + rho*(x(-1) - mu) + sigma*e; end;
varobs x;
shocks; var e; stderr 1; var x; stderr 0.5; end;
estimated_params; mu, normal_pdf, 0, 2; end;
"""


@pytest.fixture(scope="session")
def cases():
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def stored():
    return Path(__file__).parent / "stored"


@pytest.fixture(scope="session")
def ar1_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "ar1.mod"
    path.write_text(AR1)
    return path


@pytest.fixture(scope="session")
def early():
    return zlbest.load_data(sample="1984Q1:2007Q4")


@pytest.fixture(scope="session")
def late():
    return zlbest.load_data(sample="2000Q1:2012Q3")


@pytest.fixture(scope="session")
def linear():
    return zlbest.solve("as2013", method="first-order")


@pytest.fixture(scope="session")
def targeted():
    return zlbest.solve("as2013")


@pytest.fixture(scope="session")
def deflation():
    return zlbest.solve("as2013", "deflation")


@pytest.fixture(scope="session")
def sunspot():
    return zlbest.solve("as2013", "sunspot")


@pytest.fixture(scope="session")
def small_errors(linear):
    return extraction_sd(linear.model)


@pytest.fixture(scope="session")
def crisis(targeted, sunspot, late, small_errors):
    """The filtered years 2000-2012 under each equilibrium."""
    results = {}
    with warnings.catch_warnings(action="ignore", category=zlbest.ZlbestWarning):
        for solution in (targeted, sunspot):
            fitted = zlbest.fit_to_data(solution, late, measurement_sd=small_errors)
            results[solution.equilibrium] = zlbest.run_filter(
                fitted, late, measurement_sd=small_errors
            )
    return results


@pytest.fixture
def command(capsys):
    """Run the command in this process; give its exit status, output and error output."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(item) for item in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def answer(command, cases, monkeypatch):
    """Run a command that must succeed in a folder of the cases, and give its JSON."""

    def run(folder, line):
        monkeypatch.chdir(cases / folder)
        with warnings.catch_warnings(action="always", category=zlbest.ZlbestWarning):
            status, out, err = command(*line.split(), "--json")
        assert status == 0, err
        return json.loads(out)

    return run
