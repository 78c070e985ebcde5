"""The recipe's tables for a policy round, and a stored posterior in place of its estimation."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import zlbest
from zlbest.recipes.inputs import load_inputs

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")

RECIPE = """
format_version = 2
model = "ar1.mod"
[data]
files = ["x.csv"]
[filter]
posterior_draws = 4
[forecast]
quarters = 2
paths = 2000
[[forecast.alternative]]
name = "Three"
start = "2001Q1"
conditions = { inflation = [3] }
[evaluate]
origins = "2000Q4:"
horizons = [1]
draws = 2
paths = 200
"""


@pytest.fixture
def recipe(tmp_path, stored):
    shutil.copy(stored / "format_1" / "ar1.mod", tmp_path)
    data = pd.DataFrame(
        {"inflation": [1, 1, 1, 1, 4.0, 4.5]}, pd.period_range("2000Q1", periods=6, freq="Q")
    )
    data.to_csv(tmp_path / "x.csv")
    (tmp_path / "round.toml").write_text(RECIPE)
    return tmp_path / "round.toml"


def test_a_round_from_a_stored_posterior(recipe, stored):
    results = zlbest.run_recipe(recipe, posterior=stored / "format_1" / "posterior.nc").results
    found, mu = results["alternatives"]["Three"], results["estimate"]["posterior"]["mu"]
    assert found["mean"]["inflation"] == pytest.approx([3, 2.1 + 0.3 * mu["mean"]], abs=0.1)
    assert found["baseline"]["mean"]["inflation"][0] == pytest.approx(
        0.7 + 0.3 * mu["mean"], abs=0.1
    )
    assert results["evaluate"]["scores"]["inflation"]["1"]["random walk"]["bias"] == pytest.approx(
        1.75
    )


def test_a_posterior_of_another_model_is_refused(recipe, stored):
    model = recipe.with_name("ar1.mod")
    model.write_text(model.read_text().replace("stderr 0.6", "stderr 0.9"))
    with pytest.raises(zlbest.InputError, match="estimated with another stderr_e"):
        zlbest.run_recipe(recipe, posterior=stored / "format_1" / "posterior.nc")


def test_the_round_adds_a_users_survey_to_the_bundled_data(tmp_path):
    (tmp_path / "survey.csv").write_text("quarter,spell\n2011Q3,2013Q3\n2011Q4,2013Q3\n")
    given = {"surveys": {"spell": "lift-off"}, "data": {"files": [str(tmp_path / "survey.csv")]}}
    path = Path(__file__).parents[2] / "runs" / "policy_round.toml"
    data = load_inputs(path, False, None, None, given).samples["filter"]
    assert list(data["spell"].dropna()) == [8, 7]
    assert (str(data.index[0]), data.index[-1]) == ("1984Q1", zlbest.model_data("sw2007").index[-1])
