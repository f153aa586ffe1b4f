import copy
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmsn
from pmsn.result import storage
from tests import oracle

# Written by pmsn 0.1.0, and never to be rewritten: every later release must open it.
VERSION_1 = Path(__file__).parent.parent / "reference" / "fit_v1.json"
Y = oracle.draw("3", 30, 0)
FITS = {
    "cv": lambda: pmsn.fit(pd.Series(Y, name="μ <b>"), repeats=2, rule="1se"),
    "em": lambda: pmsn.fit(Y, 0.5, "ridge", method="em"),
    "counts": lambda: pmsn.fit([*Y, np.nan], weights=np.arange(31) % 4, nan_policy="omit"),
    "boundary": lambda: pmsn.fit_mle([-1, -2, -3, -9.5]),
    "no folds": lambda: pmsn.fit([1, 1, 2, 2], folds=[0, 0, 1, 1]),
    "unconverged": lambda: pmsn.fit(Y, 0.1, method="em", max_iter=2),
}
# These need version 2.
INEXACT = {
    "rounded": lambda: pmsn.fit(np.round(3 * Y), resolution=1, censor_above=4),
    "histogram": lambda: pmsn.fit_q(pd.IntervalIndex.from_breaks(range(5)), weights=[9, 7, 0, 2]),
    "weights": lambda: pmsn.fit(Y, weights=np.linspace(0.5, 2, 30)),
}
FITS |= INEXACT


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", FITS)
def test_round_trip(kind, tmp_path):
    fit, path = FITS[kind](), tmp_path / "fit.json"
    fit.save(path)
    document = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert document["version"] == (2 if kind in INEXACT else 1)
    for loaded in (pmsn.load(str(path)), pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert_same(loaded, fit)


def assert_same(loaded, fit):
    for name in (
        "mu",
        "sigma",
        "theta",
        "xi",
        "n",
        "lam",
        "penalized_loglik",
        "converged",
        "y",
        "history",
    ):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(fit, name))
    assert str(loaded) == str(fit)
    if fit.cv is not None:
        for name in ("lams", "score", "se", "lam_min", "lam_1se", "folds", "rule"):
            np.testing.assert_array_equal(getattr(loaded.cv, name), getattr(fit.cv, name))
        pd.testing.assert_frame_equal(loaded.cv.path, fit.cv.path, check_exact=True)


def test_version_1_opens_whole():
    fit = pmsn.load(VERSION_1)
    assert (fit.n, fit.penalty, fit.cv.folds.shape, fit.cv.rule) == (24, "ridge", (2, 24), "min")
    assert fit.loglik == pytest.approx(fit.dist.logpdf(fit.y).sum())
    assert fit.history[-1] == pytest.approx(fit.penalized_loglik)
    again = pmsn.fit(fit.y, penalty="ridge", folds=fit.cv.folds, lams=fit.cv.lams, method="em")
    np.testing.assert_allclose(fit.cv.score, again.cv.score, atol=1e-2)
    pd.testing.assert_frame_equal(fit.cv.path, again.cv.path, atol=1e-2)
    assert "dose" in str(fit) and fit.plot("cv").lines and fit.model()["theta"] is not None


def test_a_plain_fit_is_written_as_the_first_release_wrote_it(tmp_path):
    pmsn.load(VERSION_1).save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text()) == json.loads(VERSION_1.read_text())


def test_version_2_opens_whole():
    fit = pmsn.load(VERSION_1.with_name("fit_v2.json"))
    assert (fit.n, fit.y[0], fit.y[-1].right) == (20.5, pd.Interval(0, 1, "both"), np.inf)
    probabilities = fit.dist.cdf(fit.y.right) - fit.dist.cdf(fit.y.left)
    assert fit.loglik == pytest.approx(np.log(probabilities) @ [4, 8.5, 5, 2, 1])


def test_pickles_of_the_first_release_open():
    old = pickle.loads(VERSION_1.with_name("fits_v1.pickle").read_bytes())
    test, fit = old.pop("test"), old["cv"]
    assert (fit.n, fit.cv.folds.shape, len(fit.y)) == (16, (2, 16), 16) and "dose" in str(fit)
    assert old["boundary"].boundary and old["em"].history is not None
    assert test.statistic == pytest.approx(old["em"].test_symmetry().statistic)
    for fit in old.values():
        assert fit.loglik == pytest.approx(fit.dist.logpdf(fit.y).sum())
        assert_same(pickle.loads(pickle.dumps(fit)), fit)


def test_a_pickle_names_no_class_of_ours_but_its_own():
    fit = FITS["counts"]()
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(fit))}
    assert {word for word in words if word.startswith("pmsn")} == {"pmsn.result.fit"}
    assert not pickle.loads(pickle.dumps(fit)).cv.score.flags.writeable


def test_reformatting_is_not_damage(tmp_path):
    document = json.loads(
        VERSION_1.read_text(), parse_float=lambda x: int(x[:-2]) if x.endswith(".0") else float(x)
    )
    (tmp_path / "fit.json").write_text(json.dumps(document, indent=2, sort_keys=True), "utf-8-sig")
    assert pmsn.load(tmp_path / "fit.json").mu == pmsn.load(VERSION_1).mu


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "", "not valid JSON"),
        (lambda text: "[1, 2]", "not a fit"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer"),
        (lambda text: text.replace('"version": 1', '"version": "x"'), "damaged"),
        (lambda text: text.replace('"mu": ', '"mu": 1', 1), "checksum"),
        (lambda text: text.replace('"sigma"', '"sigmb"'), "damaged"),
        (lambda text: text.replace('"fit":', '"fix":'), "damaged"),
    ],
)
def test_damage_is_named(damage, cause, tmp_path):
    (tmp_path / "fit.json").write_text(damage(VERSION_1.read_text()))
    with pytest.raises(ValueError, match=cause):
        pmsn.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("values", [1] * 5, "constant"),
        ("counts", [1, 2], "shape"),
        ("low", [9] * 5, "in order"),
        ("high", None, "in order"),
    ],
)
def test_a_sample_that_no_fit_has_is_refused(field, value, cause, tmp_path):
    document = json.loads(VERSION_1.with_name("fit_v2.json").read_text())
    document["fit"]["sample"][field] = value
    document["sha256"] = storage._checksum(document["fit"])
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"damaged.*{cause}"):
        pmsn.load(tmp_path / "fit.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        pmsn.fit_q(Y).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
