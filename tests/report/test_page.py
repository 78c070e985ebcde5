import pandas as pd

from zlbest.report.page import Page


def test_a_reason_that_rows_share_stands_once():
    page = Page("A report")
    page.table(pd.DataFrame({"note": ["within 1: it is rounded", "within 2: it is rounded"]}), "")
    page.table(pd.DataFrame({"note": [0.25]}), "A user's variable may have that name.")
    text = page.html()
    assert text.count("it is rounded") == 1
    assert all(part in text for part in ("within 1 [1]", "within 2 [1]", "[1] it is", "0.25"))
