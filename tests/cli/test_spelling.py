"""The command's messages name its flags, and not Python's keywords."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest

from pmsn.cli.spelling import as_flags

OPTIONS = Namespace(lam=1, censor_below=None, scale=None, family=None, rows=None, file="f")


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("The default, lam='cv', is finite.", "The default, --lam cv, is finite."),
        ("The row's limit: censor_below=-1.5e-05.", "The row's limit: --censor-below -1.5e-05."),
        ('Try family="skew_t" or scale=True.', "Try --family skew_t or --scale."),
        ("Give scale='x + C(g)' (see scale=)", "Give --scale 'x + C(g)' (see --scale)"),
        ("censor_below would censor the family", "--censor-below would censor the family"),
    ],
)
def test_keywords_become_flags(python, shell):
    assert as_flags(python, OPTIONS) == shell


@pytest.mark.parametrize(
    "text",
    [
        "row 3 holds 'with lam=3 set'",
        "y ~ standardize(x, scale=True, ddof=1)",
        "rows=3.csv: No such file",
        "lam = 0.1 is small; use method='global' or file=",
    ],
)
def test_other_text_stays(text):
    assert as_flags(text, OPTIONS) == text


@pytest.mark.parametrize("command", ["fit plate.csv", "regress plate.csv y~1"])
@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_the_advice_of_a_note_can_be_typed(run, command, form):
    y = np.maximum(np.random.default_rng(0).normal(size=300), -0.5)
    out = " ".join(run(f"{command} --lam 1 --format {form}", pd.DataFrame({"y": y}))[1].split())
    assert "refit with --censor-below -0.5." in out
    assert not re.search(r"\w=", out)
    assert "pile up" not in run(f"{command} --lam 1 --censor-below -0.5")[1]


def test_a_warning_names_flags(run):
    table = pd.DataFrame({"y": [1.0, 1.1, 1.3, 2, 4, 9]})
    assert "The default, --lam cv, gives" in run("regress plate.csv y~1 --lam 0", table)[2]
