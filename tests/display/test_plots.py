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


def regression(**options):
    x = np.linspace(0, 3, 80)
    return pmsn.regress("`$y^$` ~ x", {"$y^$": x + Y, "x": x}, **options)


RESULTS = {
    "plain": lambda: pmsn.fit(Y),
    "weights": lambda: pmsn.fit(Y, weights=np.linspace(0.1, 1, 80)),
    "rounded and censored": lambda: pmsn.fit(np.round(3 * Y), resolution=1, censor_above=4),
    "limits by row": lambda: pmsn.fit(Y, censor_below=np.linspace(-0.5, 0.5, 80)),
    "regression": regression,
    "censored regression": lambda: regression(censor_above=3),
    "intercept": lambda: pmsn.regress("y ~ 1", {"y": Y}),
}


@pytest.mark.parametrize("name", RESULTS)
def test_no_legend_covers_anything(name):
    result = RESULTS[name]()
    for kind in KINDS + ["residuals"] * isinstance(result, pmsn.Regression):
        ax = result.plot(kind, plt.subplots(figsize=(4, 3), dpi=60, layout="constrained")[1])
        ax.figure.canvas.draw()
        box = ax.get_legend().get_window_extent()
        ax.get_legend().set_visible(False)
        ax.figure.canvas.draw()
        pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
        assert (pixels[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)] == 255).all(), kind


def test_the_plateau_is_left_out():
    fit = pmsn.fit(Y)
    symmetric = fit.cv.lams[fit.cv.path["alpha"] == 0]
    low, high = fit.plot("path").get_xlim()
    assert low < fit.lam < symmetric[0] < high < symmetric[4]


def test_the_profile_shows_the_fits_own_penalty_and_meets_its_cut_off_at_the_intervals_ends():
    fit = pmsn.fit(oracle.draw("3", 300, 0), 0.7, "ridge")
    ax = fit.plot("profile")
    (theta, profile), (_, penalised), (_, cut) = (line.get_data() for line in ax.lines[:3])
    np.testing.assert_allclose(profile - penalised, 0.7 * theta**2, atol=1e-9)
    assert theta[penalised.argmax()] == fit.theta
    ends = fit.summary().loc["theta", ["lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(np.interp(ends, theta, profile - cut), 0, atol=0.01)
    top = ax.child_axes[0]
    alphas = [float(label.get_text().replace("−", "-")) for label in top.get_xticklabels()]
    np.testing.assert_allclose(np.sinh(top.get_xticks()), alphas)


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_boundary_profile_climbs_to_the_limit(sign):
    fit = pmsn.fit_mle(sign * np.array([0.1, 0.2, 0.3, 0.5, 0.9, 1.6, 3.4, 6]))
    ax = fit.plot("profile")
    theta, height = ax.lines[0].get_data()
    np.testing.assert_allclose(height, fit.profile(theta)["loglik"] - fit.loglik, atol=1e-6)
    assert -0.1 < height[::sign][-1] < 0 and "∞" in ax.get_legend().get_texts()[-1].get_text()


def test_the_envelope_holds_a_right_law_and_not_a_wrong_one():
    def outside(y):
        ax = pmsn.fit_q(y).plot("qq")
        plt.close()
        return 1 - ax.collections[0].get_paths()[0].contains_points(ax.lines[1].get_xydata()[1:-1])

    assert 0.005 < np.mean([outside(oracle.draw("3", 100, seed)) for seed in range(20)]) < 0.06
    assert np.mean(outside(oracle.draw("humps", 100, 0))) > 0.25


def test_a_histogram_is_drawn_on_its_own_bins_and_a_limit_as_a_limit():
    edges, counts = np.array([0, 1, 1.5, 4, 5, 7, np.inf]), np.array([10, 20, 40, 0, 10, 20])
    ax = pmsn.fit_q(pd.IntervalIndex.from_breaks(edges), weights=counts).plot()
    assert [bar.get_x() for bar in ax.patches] == list(edges[:-1])
    areas = [bar.get_width() * bar.get_height() for bar in ax.patches]
    np.testing.assert_allclose(areas, counts / 100, atol=1e-12)
    assert ax.patches[-1].get_hatch() and list(ax.lines[-1].get_xdata()) == [7, 7]


def test_residuals_are_drawn_against_the_fitted_values():
    reg = regression(censor_above=3)
    points, limits = reg.plot().lines[:2]
    exact = reg.fitted + reg.residuals < 3
    np.testing.assert_allclose(points.get_data(), [reg.fitted[exact], reg.residuals[exact]])
    np.testing.assert_allclose(np.sum(limits.get_data(), axis=0), 3)
    assert limits.get_marker() == "^"


def test_censored_rows_of_a_good_fit_lie_in_the_envelope():
    y = oracle.draw("3", 200, 0)
    for result in (pmsn.fit_q(y, censor_below=0.2, censor_above=1.2), regression(censor_above=3)):
        ax = result.plot("qq")
        arrows = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() in "^v"])
        assert ax.collections[0].get_paths()[0].contains_points(arrows).mean() > 0.9


def test_censored_rows_that_contradict_the_fit_stay_at_their_limit():
    y = oracle.draw("humps", 200, 0)
    arrows = pmsn.fit_q(y, censor_above=4).plot("qq").lines[-1]
    # The second hump starts at the limit, further out than one skew normal can put it.
    assert arrows.get_ydata().min() == 4 and arrows.get_xdata().min() < 4


@pytest.mark.parametrize("lam", [0.1, 8, 1e9])
def test_a_regressions_profile_has_a_cut_off_and_shows_all_that_its_legend_names(lam):
    x = np.linspace(0, 1, 400)
    reg = pmsn.regress("y ~ x", {"x": x, "y": x + oracle.draw("10", 400, 0)}, lam=lam)
    ax = reg.plot("profile")
    curves = {line.get_label(): line.get_data() for line in ax.lines if len(line.get_xdata()) > 2}
    for _, height in curves.values():
        assert np.count_nonzero(height > ax.get_ylim()[0]) > 1
    assert ax.get_xlim()[0] < reg.theta < ax.get_xlim()[1]
    theta, profile = curves["profile"]
    end = np.arcsinh(reg.confint().loc["alpha", "upper"])
    assert np.interp(end, theta, profile - curves["cut-off"][1]) == pytest.approx(0, abs=1e-6)
