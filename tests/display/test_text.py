from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import pmsn
from tests import oracle

Y = oracle.draw("3", 200, 0)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_printed_table_is_the_summary(offset):
    fit = pmsn.fit(Y + offset, repeats=2)
    text = str(fit)
    assert text.isascii() and "n = 200" in text and "2 x 10-fold CV" in text and "Note" not in text
    for name, row in fit.summary().iterrows():
        line = next(line for line in text.splitlines() if line.startswith(name))
        np.testing.assert_allclose(np.array(line.split()[-3:], float), row, rtol=0, atol=1e-3)


def test_a_name_stays_text_in_html():
    name = "<script>alert(1)</script> & $x$"
    page = ElementTree.fromstring(
        pmsn.fit(pd.Series(Y, name=name))._repr_html_().replace("<br>", " ")
    )
    assert name in "".join(page.itertext())
    assert page.find(".//script") is None and len(page.findall(".//tr")) == 6


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (np.append(Y, 25), "A far outlier (25)"),
        (np.append(Y, [-20, -20.5, -21]), "3 far outliers"),
        (oracle.draw("exponential", 2000, 0), "beyond a skew normal's reach"),
        (-np.exp(oracle.draw("normal", 20_000, 0) / 2), "beyond a skew normal's reach"),
    ],
)
def test_a_wrong_model_is_noted_in_one_line(y, words):
    notes = [line for line in str(pmsn.fit(y)).splitlines() if line.startswith("Note")]
    assert len(notes) == 1 and words in notes[0]


def test_a_fit_counts_the_rows_left_out(tmp_path):
    fit = pmsn.fit([1, 2, None, 4, 9, None], lam=1, nan_policy="omit")
    fit.save(tmp_path / "fit.json")
    for each in (fit, pmsn.load(tmp_path / "fit.json")):
        assert "(n = 4; 2 of 6 rows left out)" in str(each)
    assert "left out" not in str(pmsn.fit([1, 2, 4, 9], lam=1, nan_policy="omit"))


def test_a_regression_says_why_an_interval_is_off_centre():
    wine = pmsn.datasets.load_wine()
    assert "off centre" in str(pmsn.regress("color_intensity ~ alcohol", wine, lam=1e6))
    balanced = {"x": [0, 1] * 10, "y": [value // 2 - 4.5 for value in range(20)]}
    assert "off centre" not in str(pmsn.regress("y ~ x", balanced, lam=1e6))
