"""A recipe of format 1 says when the model file's options change its result."""

import warnings

import pytest

import zlbest
from zlbest.recipes.inputs import load_inputs

RECIPE = 'model = "m.mod"\n[solve]\nmethod = "first-order"\n[filter]\nsample = "2003Q1:2012Q4"\n'


@pytest.fixture
def read(cases, tmp_path):
    def read(command, recipe=RECIPE):
        (tmp_path / "m.mod").write_text((cases / "safety" / "nk.mod").read_text() + command)
        (tmp_path / "p.toml").write_text(recipe)
        with warnings.catch_warnings(record=True, action="always") as caught:
            inputs = load_inputs(tmp_path / "p.toml", False, None)
            solution = zlbest.solve(inputs.model, method="first-order")
            value = zlbest.log_likelihood(solution, inputs.samples["filter"])
        return value, [str(w.message) for w in caught if "read_as" in str(w.message)]

    return read


def test_the_notice_names_the_options_and_its_advice_works(read):
    """Releases 0.1.0 and 0.2.0 gave -167.117 and -113.763."""
    command = "estimation(presample=4, prefilter=1);"
    value, [notice] = read(command)
    assert value == pytest.approx(-113.763, abs=1e-3) and "presample, prefilter" in notice
    assert read(command, "format_version = 2\n" + RECIPE) == (value, [])
    assert read(command, 'read_as = "0.1.0"\n' + RECIPE) == (pytest.approx(-167.117, abs=1e-3), [])


def test_a_datafile_that_was_ignored(read, command, tmp_path):
    line = "estimation(datafile=usdata, first_obs=5, nobs=30, presample=4);"
    assert read(line, 'read_as = "0.1.0"\n' + RECIPE)[0] == pytest.approx(-167.117, abs=1e-3)
    (tmp_path / "p.toml").write_text(RECIPE)
    with warnings.catch_warnings(action="always"):
        status, _, error = command("run", tmp_path / "p.toml")
    assert status == 2 and "datafile, first_obs, nobs, presample" in error


def test_no_notice_where_nothing_changes(read):
    assert not read("estimation(mh_replic=0);")[1]
    assert not read("estimation(presample=4);", RECIPE + "[conventions]\npresample = 0")[1]
    assert "lik_init" in read("estimation(lik_init=2);")[1][0]
