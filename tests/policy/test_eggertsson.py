"""Commitment in a two-state crisis, against Table 2 of Eggertsson and others (2021)."""

import pytest

import zlbest


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_table_2_and_the_case_of_2003():
    table = zlbest.replicate("eggertsson2021").table
    differing = {label.split()[2] for label in table.index[~table["agrees"]]}
    assert differing == {"TTR", "TTR-1", "ATR", "SUP"}  # the manual lists these
    assert (table["computed"].filter(like="over commitment: loss") > 1).all()
