"""The two papers whose replications estimate a model, on stand-ins for their posteriors."""

from pathlib import Path

import numpy as np
import pytest

import zlbest
from zlbest.estimation import Posterior
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.replications import acs2018, gust2017

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")


def near_the_file(model, data, **_):
    """A posterior whose draws are within a thousandth of the model's own values."""
    priors, seen = choose_priors(model, {}, {}), Observations.of(model, data, None)
    stated = Specification(model.text, model.name, "targeted", "first-order", 2, {}, seen)
    noise = np.random.default_rng(0).uniform(0.999, 1.001, (2, 4, 2, len(priors)))
    values = noise * [model.parameters[name] for name in priors]
    return Posterior(
        Target(stated, priors, "kalman", 0, 0), values, np.zeros((2, 4, 2, 2)), {}, 16, 0.0
    )


def coarse(*arguments, **options):
    return zlbest.solve(*arguments, order=2, **options)


def test_gust_and_others_from_a_stored_posterior(monkeypatch):
    for name, value in {"_HISTORIES": 16, "_DRAWS": 1, "solve": coarse, "estimate": None}.items():
        monkeypatch.setattr(gust2017, name, value)
    model = zlbest.load_model("gust2017")
    posterior = near_the_file(model, zlbest.model_data(model, sample=gust2017.SAMPLE))
    table = zlbest.replicate("gust2017", posterior=posterior).table
    assert table.filter(like="Table 1", axis=0)["agrees"].sum() == 23
    ours, theirs = table.filter(like="2009 fall", axis=0)["computed"]
    assert 0 < theirs < 100 and ours == pytest.approx(theirs, abs=8)  # the same parameters


def test_aruoba_and_others_say_where_the_sunspot_ends(monkeypatch):
    monkeypatch.setattr(acs2018, "estimate", near_the_file)
    monkeypatch.setattr(acs2018, "solve", coarse)
    with pytest.warns(zlbest.ZlbestWarning, match="figure 9 is left out"):
        result = zlbest.replicate("acs2018", data=zlbest.load_data(sample="1984Q2:2007Q4"))
    found = result.table["computed"]
    assert result.table.filter(like="Table A-4", axis=0)["agrees"].sum() == 10
    # A dense grid, in the manner of benchmarks/as2013_grid.py, stops at 0.64.
    assert found.filter(like="up to which").item() == pytest.approx(0.64, abs=0.06)
    # At a rate of zero, inflation is minus the real rate.
    real = 400 * np.log((1 + 0.8619 / 400) * 1.004964)
    assert found.filter(like="deflation steady").item() == pytest.approx(-real)


def test_the_bundled_model_has_the_likelihood_of_the_plain_file():
    data = zlbest.load_data(sample="1984Q2:2007Q4")
    ours, theirs = (
        zlbest.log_likelihood(zlbest.solve(model, method="first-order"), data)
        for model in ("acs2018", Path(__file__).parents[1] / "cases/solver/acs2018.mod")
    )
    assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize(
    "paper, options, words",
    [
        ("acs2018_japan", {}, "no bundled data"),
        ("as2013", {"resume": True}, "cannot be resumed"),
        ("gust2017", {"resume": True}, "needs the folder"),
        ("gust2017", {"posterior": "a.nc", "data": "b.csv"}, "its own data"),
    ],
)
def test_options_that_do_not_fit_are_refused(paper, options, words):
    with pytest.raises(zlbest.InputError, match=words):
        zlbest.replicate(paper, **options)
