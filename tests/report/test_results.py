import io
import warnings

import pandas as pd
import pytest

import zlbest
from zlbest.replications.rows import EXACT, Replication, compare


@pytest.fixture(scope="module")
def results(linear, early, stored):
    with warnings.catch_warnings(action="ignore", category=zlbest.ZlbestWarning):
        filtered, smoothed = zlbest.run_filter(linear, early), zlbest.smooth(linear, early, draws=8)
        return {
            "solution": linear,
            "filtered": filtered,
            "smoothed": smoothed,
            "posterior": zlbest.load_posterior(stored / "format_1"),
            "response": zlbest.impulse_response(linear, "e_r", paths=64),
            "forecast": zlbest.forecast(filtered, paths=64),
            "multipliers": zlbest.multipliers(filtered, "2001Q1", paths=64),
            "spells": zlbest.simulate_spells(linear, "inflation", below=0, quarters=10_000),
            "decomposition": zlbest.decompose(smoothed, "inflation"),
        }


KINDS = "solution filtered smoothed posterior response forecast multipliers spells decomposition"


@pytest.mark.parametrize("kind", KINDS.split())
def test_a_result_shows_plots_and_exports(results, kind, tmp_path):
    result, table = results[kind], results[kind].to_frame()
    assert "<table" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")

    text = result.to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == text
    levels = [list(range(axis.nlevels)) for axis in table.axes]
    again = pd.read_csv(io.StringIO(text), index_col=levels[0], header=levels[1])
    assert again.to_numpy() == pytest.approx(table.to_numpy())

    latex = result.to_latex()
    assert latex.count(r"\\") == len(table) + table.columns.nlevels
    assert "_" not in latex.replace(r"\_", "")


def test_names_choose_what_is_shown(results):
    assert list(results["filtered"].to_frame("g", "e_r")) == ["g", "e_r"]
    assert len(results["response"].plot("inflation").axes) == 1
    with pytest.raises(zlbest.InputError, match="inflaton"):
        results["response"].plot("inflaton")


def test_a_label_stays_text():
    row = compare("<script>50% & more", 1.0, 2.0, EXACT)
    result = Replication("<b>A paper", (row,), {})
    assert "<script>" not in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert r"50\% \& more" in result.to_latex()
    with pytest.raises(zlbest.InputError, match="name one figure"):
        result.plot()
