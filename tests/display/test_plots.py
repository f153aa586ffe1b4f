import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pmsn
from tests import oracle

KINDS = ["density", "cv", "path", "profile", "qq"]
Y = oracle.draw("3", 80, 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "y",
    [
        pd.Series(Y, name=r"cost $\frac{ in $"),
        [1, 1, 2],
        np.append(Y, 1e6),
        oracle.draw("3", 9000, 0),
    ],
    ids=["dollars", "tiny", "outlier", "large"],
)
def test_each_kind_draws_into_the_given_axes(kind, y):
    figure, ax = plt.subplots()
    assert pmsn.fit(y).plot(kind, ax) is ax
    figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_ylabel() and ax.lines
    assert plt.get_fignums() == [figure.number]


def test_the_lines_are_the_fit():
    fit = pmsn.fit(Y)
    x, density = fit.plot().lines[0].get_data()
    np.testing.assert_allclose(np.log(density), oracle.logpdf(x, fit.mu, fit.sigma, fit.theta))
    curve, chosen = fit.plot("cv").lines[:2]
    assert np.array_equal(curve.get_ydata(), fit.cv.score) and chosen.get_xdata()[0] == fit.lam
    assert np.array_equal(fit.plot("path").lines[1].get_ydata(), fit.cv.path["alpha"])
    band = fit.plot("profile").patches[0].get_bbox().intervalx
    np.testing.assert_allclose(np.sinh(band), fit.confint().loc["alpha"])


@pytest.mark.parametrize("y", [Y, np.round(3 * Y)])
def test_counts_draw_as_repeats_and_the_bars_hold_every_value(y):
    counts = np.arange(80) % 3
    fit, repeated = pmsn.fit_q(y, weights=counts), np.repeat(y, counts)
    assert np.array_equal(fit.plot("qq").lines[1].get_ydata(), np.sort(repeated))
    bars = fit.plot().patches
    assert bars[0].get_x() <= repeated.min() and bars[-1].get_bbox().x1 >= repeated.max()
    same = pmsn.fit_q(repeated).plot().patches
    assert [bar.get_height() for bar in bars] == pytest.approx([bar.get_height() for bar in same])


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_boundary_fit_has_no_cv_but_all_else(sign):
    fit = pmsn.fit_mle(sign * np.array([0.1, 0.2, 0.3, 0.5, 0.9, 1.6, 3.4, 6]))
    for kind, cause in (
        ("cv", "lam was fixed"),
        ("path", "lam was fixed"),
        ("pie", "unknown kind"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit.plot(kind)
    assert not plt.get_fignums()
    for kind in ("density", "profile", "qq"):
        assert np.isfinite(fit.plot(kind).lines[0].get_xydata()).all()
