"""A stored text keeps the meaning that the release which stored it gave it."""

import pickle

import pytest

from zlbest import InputError
from zlbest.model import as_released, edit_model, parse_model

BASE = """var y; varexo e; parameters rho; rho = 0.8;
model; log(y) = max(-9, rho*log(y(-1))) + e; end; initval; y = 1; end;
shocks; var e; stderr 0.05; end; varobs y;
"""


def read(text, release):
    return parse_model(as_released(text, release, "m.mod"), "m.mod")


def test_a_text_that_all_releases_read_alike_gets_no_mark():
    text = BASE + "estimated_params; rho, beta_pdf, 0.7, 0.1; end; stoch_simul;"
    assert as_released(text, "0.1.0", "m.mod") == as_released(text, "0.2.0", "m.mod") == text


def test_options_had_no_effect_in_the_first_release():
    text = BASE + "histval; y(0) = 2; end; estimation(loglinear, presample=4, nobs=n);"
    model = read(text, "0.1.0")
    assert (model.in_logs, model.estimation, model.scenario) == (False, None, None)
    assert read(BASE + "stoch_simul(loglinear);", "0.2.0").in_logs


def test_conditions_were_not_followed_in_the_first_release():
    text = BASE + "if 0\n stoch_simul;\n end\n rho = 0.5;"
    assert read(text, "0.1.0").parameters["rho"] == 0.8
    assert read(text, "0.2.0").parameters["rho"] == 0.5


def test_the_reading_survives_edits_pickles_and_a_second_mark():
    model = read(BASE + "stoch_simul(loglinear);\n@#edit free", "0.1.0")
    again = pickle.loads(pickle.dumps(edit_model(model, "remove_bound")))
    assert not again.in_logs and not again.bounds
    assert as_released(again.text, "0.2.0", "m.mod") == again.text


def test_a_later_reading_is_refused():
    with pytest.raises(InputError, match="newer zlbest"):
        parse_model(BASE + "\n// zlbest reading 99", "m.mod")
