"""Reading contrasts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsn.inference.contrasts import read_contrasts

NAMES = ("Intercept", "x", "x2", "g[T.a-b]", "x:g[T.a-b]", "C(k)[T.1.5]", "I(x ** 2)", "c0")


@pytest.mark.parametrize(
    ("spec", "weights", "constant"),
    [
        ("x - x2", {1: 1, 2: -1}, 0),
        ("(g[T.a-b] + x:g[T.a-b])/2-C(k)[T.1.5]", {3: 0.5, 4: 0.5, 5: -1}, 0),
        ("1e-3*I(x ** 2) = 2", {6: 0.001}, -2),
        ("`x2` = x", {1: -1, 2: 1}, 0),
        ("-c0 + 1.5", {7: -1}, 1.5),
        ({"x": 2, "c0": -0.5}, {1: 2, 7: -0.5}, 0),
    ],
)
def test_what_is_read(spec, weights, constant):
    found = read_contrasts(spec, NAMES)
    np.testing.assert_allclose(found.weights, [[weights.get(at, 0) for at in range(len(NAMES))]])
    assert found.constants == [constant]


@given(st.dictionaries(st.sampled_from(NAMES), st.integers(-9, 9).filter(bool), min_size=1))
def test_a_dicts_label_reads_back_as_the_dict(spec):
    first = read_contrasts(spec, NAMES)
    assert np.array_equal(read_contrasts(first.labels, NAMES).weights, first.weights)


@pytest.mark.parametrize("spec", ["x - x3", "g[T.z]", {"z": 1}, "__import__('os')", "x + log(x)"])
def test_an_unknown_name_gets_the_list(spec):
    with pytest.raises(ValueError, match=r"is not a coefficient.*'Intercept', 'x', 'x2'"):
        read_contrasts(spec, NAMES)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("x * x2", "cannot be read"),
        ("(x", "cannot be read"),
        ("x / 0", "cannot be read|not finite"),
        ("x - x", "no coefficient any weight"),
        ("", "one contrast"),
        ("x, x2", "one contrast"),
        ([], "empty"),
        ({"x": np.nan}, "finite"),
        ("x +" * 10_000, "at most"),
        (3, "must be text"),
    ],
    ids=range(10),
)
def test_refusals(spec, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_contrasts(spec, NAMES)
