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
