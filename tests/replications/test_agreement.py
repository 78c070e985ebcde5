"""The rules of agreement can fail. Each paper's own numbers pass, and fail once paired wrongly."""

import pandas as pd
import pytest

import zlbest
from zlbest.replications import dennis2017, hns2015
from zlbest.replications.as2013_tables import TABLE_2, multiplier_rows


def agreements(rows):
    return {row.agrees for row in rows}


def test_no_bound_is_not_the_investment_bound():
    free, bounded = (dennis2017.TABLE_4[name][2] for name in ("benchmark", "ILB"))
    assert agreements(dennis2017.duration_rows("ILB", bounded, free, 1.0)) == {True}
    assert agreements(dennis2017.duration_rows("ILB", free, free, 1.0)) == {False}


def test_a_bound_that_is_not_imposed_never_agrees():
    free, bounded = (dennis2017.TABLE_4[name][2] for name in ("benchmark", "ZLB"))
    assert agreements(dennis2017.duration_rows("ZLB", bounded, free, 0.3)) == {False}


def test_nonstochastic_means_are_not_the_stochastic_ones():
    table = pd.DataFrame(dennis2017.TABLE_2, ["label", "steady", "mean"]).T
    assert agreements(dennis2017.mean_rows(table["steady"], table["mean"], {})) == {True}
    rows = dennis2017.mean_rows(table["steady"], table["steady"], {})
    assert agreements(row for row in rows if ", stochastic" in row.label) == {False}


@pytest.mark.parametrize("risky", [(1.91, 0.03, 3.54), (1.99, -0.02, 3.72)])
def test_a_wedge_of_zero_is_not_a_risky_steady_state(risky):
    steady, own = (pd.Series(values, hns2015.VARIABLES) for values in ((2, 0, 3.75), risky))
    assert agreements(hns2015.wedge_rows("", risky, own, steady, hns2015._EMPIRICAL)) == {True}
    assert agreements(hns2015.wedge_rows("", risky, steady, steady, hns2015._EMPIRICAL)) == {False}


def test_a_wedge_of_zero_is_not_that_of_a_higher_target():
    columns = ["bound frequency", *(f"risky {name}" for name in hns2015.VARIABLES)]
    target = pd.DataFrame({"risky inflation": [1.5, 2.5]}, [1.5, 2.5])
    points = {
        "growth": pd.DataFrame([[0, 2, 0, 3]], [0.5], columns),
        "target": target.assign(**{"deterministic inflation": target.index}),
    }
    assert agreements(hns2015.sweep_rows(points)) == {False}


@pytest.mark.parametrize("case", TABLE_2)
def test_the_two_policies_cannot_be_swapped(case):
    table = pd.DataFrame(TABLE_2[case], [1, 4, 8]).T
    assert agreements(multiplier_rows(*case, table)) == {True}
    swapped = table.rename(index={"fiscal": "fiscal_monetary", "fiscal_monetary": "fiscal"})
    # Ex post, the paper gives both policies the same multiplier on impact.
    passing = [row.label for row in multiplier_rows(*case, swapped) if row.agrees]
    assert all("ex post" in label and label.endswith(" 1Q") for label in passing)


def test_only_a_paper_with_data_takes_data(tmp_path):
    with pytest.raises(zlbest.InputError, match="uses no data"):
        zlbest.replicate("rt2014", fred=True)
    zlbest.load_data(sample="1990Q1:2012Q3").to_csv(tmp_path / "short.csv")
    with pytest.raises(zlbest.InputError, match="1984Q1"):
        zlbest.replicate("as2013", data=tmp_path / "short.csv")
