"""Offsets, a formula's own right side, and the columns of each term."""

import json
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest

import pmsn
from pmsn.formulas import grammar
from pmsn.formulas.formula import Formula, Term
from pmsn.sample.covariates import Formulas

REFERENCE = Path(__file__).parent.parent / "reference"
ROWS = 60
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=ROWS),
        "x": RNG.uniform(1, 2, ROWS),
        "z": RNG.uniform(5, 9, ROWS),
        "a b": RNG.normal(size=ROWS),
        "g": np.resize(["u", "v]:h[", "w"], ROWS),
        "h": np.resize(["lo", "hi"], ROWS),
    }
)
COLUMNS = {name: DATA[name].array if name in "gh" else DATA[name].to_numpy() for name in DATA}


def learn(text, others=()):
    """Return the formula as a file gives it back, and its design."""
    right_only = not text.startswith("y ~")
    formula, design = Formula.learn(text, others, COLUMNS, ROWS, right_only=right_only)
    return Formula.from_state(json.loads(json.dumps(formula.state(), sort_keys=True))), design


@pytest.mark.parametrize("left", ["y ~ ", "~ ", ""])
def test_offsets_are_summed_and_are_no_columns(left):
    formula, design = learn(left + "offset(-0.5 * log(z)) + g + offset(center(x))")
    plain, expected = learn(left + "g")
    assert formula.terms == plain.terms and np.array_equal(design, expected)
    assert plain.offset(COLUMNS, ROWS) is None
    total = -0.5 * np.log(DATA.z) + DATA.x - DATA.x.mean()
    np.testing.assert_allclose(formula.offset(COLUMNS, ROWS), total)
    for new in (DATA[3:5], DATA[:0]):
        rows = Formulas(formula).read(new.drop(columns="y"), None)
        np.testing.assert_allclose(rows.covariates.offset, total[new.index])
    with pytest.raises(ValueError, match="undefined in 1 row"):
        formula.offset({"x": np.ones(2), "z": np.array([1.0, -1.0])}, 2)


def test_an_offset_alone_keeps_the_intercept():
    formula, design = learn("offset(z)")
    assert formula.terms == ("Intercept",) and design.tolist() == [[1]] * ROWS


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("x - offset(z)", "cannot be subtracted"),
        ("x * offset(z)", "interaction"),
        ("(x + offset(z))**2", "interaction"),
        ("log(offset(z))", "term of its own"),
        ("offset(x, z)", "one argument"),
        ("offset(1)", "uses no column"),
        ("0 + offset(z)", "no terms"),
        ("offset(g)", "not one column of numbers"),
        ("offset(poly(x, 2))", "not one column of numbers"),
        ("offset(log(x - 5))", "undefined in 60 row"),
        ("offset(open(z))", "not allowed"),
    ],
)
@pytest.mark.parametrize("left", ["y ~ ", ""])
def test_bad_offsets(left, right, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        learn(left + right)


def test_an_offset_is_no_response():
    with pytest.raises(ValueError, match="cannot be the response"):
        grammar.parse("offset(y) ~ x")


@pytest.mark.parametrize(
    ("right", "spelt"),
    [
        ("1", "1"),
        ("x + g + offset(z)", "x + g"),
        ("h * g - 1", "0 + h + g + h:g"),
        (". - z", "x + `a b`"),
        ("{x + 1}:C(h, Sum) + log(`a b`**2)", "log(`a b` ** 2) + {x + 1}:C(h, Sum)"),
    ],
)
def test_a_formulas_own_right_side(right, spelt):
    mean, expected = learn(f"y ~ {right}", ("y", "x", "z", "a b"))
    own, design = mean.right_side(COLUMNS, ROWS)
    assert (own.text, own.terms) == (spelt, mean.terms)
    assert np.array_equal(design, expected) and own.offset(COLUMNS, ROWS) is None
    assert mean.right_side(COLUMNS, ROWS, with_intercept=True)[0].terms[0] == "Intercept"


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "g * h * x",
        "x:g + g:h",
        "0 + g + h + g:x",
        "poly(x, 2) * C(g, Sum) + scale(z)",
        "bs(x, df=5, include_intercept=True):h + I(poly(z, 3, raw=True))",
        "bs(log(z), df=4) + cr(x, df=3, constraints='center'):h",
        "0 + h:cc(z, df=3) + x",
    ],
)
def test_each_terms_columns_are_formulaics(right):
    spec = formulaic.model_matrix(right, DATA, context={}).model_spec
    expected = [
        ({factor.expr for factor in term.factors} - {"1"}, tuple(columns))
        for term, columns in spec.term_indices.items()
    ]
    assert [(term.factors, term.columns) for term in learn(right)[0].term_columns()] == expected


def test_a_term_lacks_the_columns_that_were_dropped():
    holed = DATA[(DATA.g != "u") | (DATA.h != "lo")]
    formula = pmsn.regress("y ~ g * h + cr(x, df=4) + x:z", holed, 1e9)._formulas.mean
    assert formula.term_columns() == (
        Term("Intercept", frozenset(), (0,), "1"),
        Term("g", frozenset("g"), (1, 2), "g"),
        Term("h", frozenset("h"), (3,), "h"),
        Term("cr(x, df=4)", frozenset(["cr(x, df=4)"]), (4, 5, 6), "cr(x, df=4)"),
        Term("g:h", frozenset("gh"), (7,), "g:h"),
        Term("x:z", frozenset("xz"), (8,), "x:z"),
    )


@pytest.mark.parametrize("name", ["regression_v2", "operators_v2", "regression_v3"])
def test_a_saved_fit_knows_its_terms(name):
    formula = pmsn.load(REFERENCE / f"{name}.json")._formulas.mean
    owners = {at: term for term in formula.term_columns() for at in term.columns}
    assert list(owners) == list(range(len(formula.terms)))
    for at, column in enumerate(formula.terms):
        assert all(label in column for label in owners[at].factors)
