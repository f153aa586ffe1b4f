import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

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


def skew_t(n, seed, alpha=3.0, nu=3.0):
    rng = np.random.default_rng(seed)
    return stats.skewnorm.rvs(alpha, size=n, random_state=rng) / np.sqrt(rng.chisquare(nu, n) / nu)


def skew_t_pdf(z, alpha, nu):
    return 2 * stats.t.pdf(z, nu) * stats.t.cdf(alpha * z * np.sqrt((nu + 1) / (nu + z**2)), nu + 1)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_skew_t_is_drawn_as_a_skew_t():
    fit = pmsn.fit(5 + 2 * skew_t(200, 0), 0.1, family="skew_t")
    ax = fit.plot()
    x, density = ax.lines[0].get_data()
    expected = skew_t_pdf((x - fit.xi) / fit.sigma, fit.alpha, fit.nu) / fit.sigma
    np.testing.assert_allclose(density, expected, rtol=1e-6)
    assert f"skew-t, α = {fit.alpha:.3g}, ν = {fit.nu:.3g}" in legend_of(ax)

    ax = fit.plot("qq")
    z = (ax.lines[1].get_xdata()[[0, 100, 199]] - fit.xi) / fit.sigma
    below = [integrate.quad(skew_t_pdf, -np.inf, end, (fit.alpha, fit.nu))[0] for end in z]
    np.testing.assert_allclose(below, np.array([0.5, 100.5, 199.5]) / 200, rtol=1e-5)
    assert "skew-t" in ax.get_xlabel()


@pytest.mark.slow
def test_the_envelope_under_heavy_tails_holds_a_right_law_and_not_a_wrong_one():
    def outside(y, **family):
        ax = pmsn.fit(y, 0.1, **family).plot("qq")
        plt.close()
        return 1 - ax.collections[0].get_paths()[0].contains_points(ax.lines[1].get_xydata()[1:-1])

    samples = [skew_t(100, seed, nu=1.7) for seed in range(20)]
    assert 0.005 < np.mean([outside(y, family="skew_t", nu=1.7) for y in samples]) < 0.06
    assert np.mean(outside(samples[0])) > 0.25
    humps = [oracle.draw("humps", 100, seed) for seed in range(20)]
    assert np.mean([outside(y, family="skew_t", nu=1.7) for y in humps]) > 0.25


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, {"family": "skew_t"}, {"resolution": 0.1}])
def test_a_far_outlier_is_counted_and_does_not_squash_the_bars(sign, options):
    ax = pmsn.fit(sign * np.append(np.round(Y, 1), 500), 0.1, **options).plot()
    assert np.ptp(ax.get_xlim()) < 2 * np.ptp(Y)
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(80 / 81)
    assert ("1 more, up to 500" if sign > 0 else "1 more, down to −500") in legend_of(ax)


def test_a_censored_tail_without_an_sd_has_room():
    y = skew_t(100, 0, nu=1.5)
    ax = pmsn.fit(y, 0.1, family="skew_t", nu=1.5, censor_above=3).plot()
    tail = ax.patches[-1]
    assert tail.get_width() * tail.get_height() == pytest.approx(np.mean(y >= 3))
    assert 3 < ax.get_xlim()[1] < 10


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    x, w, z = rng.uniform(0, 2, (3, 120))
    g = rng.choice(["$a^$", "b", "c"], 120)
    y = x + 3 * z + 5 * np.exp(w - z / 2) * skew_t(120, 0, nu=5)
    columns = {"y": y, "alpha": x, "w": w, "z": z, "g": g}
    frame = pd.DataFrame(columns, index=[f"row {at}" for at in range(120)])
    frame.iloc[[3, 50], 0] = np.nan
    return frame


@pytest.fixture(scope="module")
def wide(table):
    options = {"scale": "w + offset(-z / 2)", "family": "skew_t", "nan_policy": "omit"}
    return pmsn.regress("y ~ alpha + g + offset(3 * z)", table, lam=0.1, **options)


def test_each_residual_is_over_its_own_scale(table, wide):
    rows = table.dropna()
    slopes = wide.coef["alpha"] * rows["alpha"] + rows["g"].map(
        {"$a^$": 0, "b": wide.coef["g[T.b]"], "c": wide.coef["g[T.c]"]}
    )
    mean = wide.coef["Intercept"] + slopes + 3 * rows["z"]
    sigma = np.exp(wide.scale_coef["Intercept"] + wide.scale_coef["w"] * rows["w"] - rows["z"] / 2)
    errors = (rows["y"] - mean) / sigma
    shape = wide.alpha, wide.nu
    centre = integrate.quad(lambda z: z * skew_t_pdf(z, *shape), -np.inf, np.inf)[0]

    scatter, qq, density = (wide.plot(kind) for kind in ("residuals", "qq", "density"))
    np.testing.assert_allclose(scatter.lines[0].get_data(), [mean, errors])
    limits = [line.get_ydata()[0] + centre for line in scatter.lines[-2:]]
    below = [integrate.quad(skew_t_pdf, -np.inf, end, shape)[0] for end in limits]
    np.testing.assert_allclose(below, [0.025, 0.975], rtol=1e-5)
    np.testing.assert_allclose(qq.lines[1].get_ydata(), np.sort(errors))
    x, height = density.lines[0].get_data()
    np.testing.assert_allclose(height, skew_t_pdf(x + centre, *shape), rtol=1e-5)
    for bar in density.patches:
        inside = errors.between(bar.get_x(), bar.get_bbox().x1 + 1e-12)
        assert bar.get_width() * bar.get_height() == pytest.approx(inside.mean())
    for label in (scatter.get_ylabel(), qq.get_ylabel(), density.get_xlabel()):
        assert "its own σ" in label


def test_a_skew_ts_profile_meets_its_cut_off_at_the_ends_of_alphas_interval(wide):
    for result in (wide, pmsn.fit(skew_t(200, 0), 0.1, family="skew_t")):
        ax = result.plot("profile")
        ends = np.arcsinh(result.confint().loc["alpha"].to_numpy())
        finite = np.isfinite(ends)
        np.testing.assert_allclose(ax.patches[0].get_bbox().intervalx[finite], ends[finite])
        (theta, profile), (_, penalised), (_, cut) = (line.get_data() for line in ax.lines[:3])
        np.testing.assert_allclose(np.interp(ends[finite], theta, profile - cut), 0, atol=1e-6)
        assert theta[penalised.argmax()] == result.theta


def places(reg, against):
    ax = reg.plot("residuals", against=against)
    ax.figure.canvas.draw()
    plt.close()
    x = ax.lines[0].get_xdata()
    return x, [label.get_text() for label in ax.get_xticklabels()], ax.get_xlabel()


def test_residuals_go_against_a_column_by_name_or_by_value(table, wide, tmp_path):
    rows = table.dropna()
    wide.save(tmp_path / "wide.json")
    for name in ("alpha", "w"):
        x, _, label = places(pmsn.load(tmp_path / "wide.json"), name)
        assert np.array_equal(x, rows[name]) and label == name
    for given in (table["z"], rows["z"], table["z"].to_numpy(), list(rows["z"])):
        assert np.array_equal(places(wide, given)[0], rows["z"])
    for given in (table["z"], rows["z"]):
        with pytest.warns(UserWarning, match="matched to the rows by label"):
            assert np.array_equal(places(wide, given.sort_values())[0], rows["z"])
    days = pd.date_range("2020-01-01", periods=120)
    assert np.array_equal(places(wide, days)[0], days[table["y"].notna()])
    x, _, label = places(wide, table["z"].where(table["z"] < 1).rename("$z^$"))
    assert np.array_equal(x, rows["z"][rows["z"] < 1])
    assert label.startswith(rf"\$z^\$ ({np.sum(rows['z'] >= 1)} row")


@pytest.mark.parametrize("right", ["g", "0 + g", "C(g, Sum)", "C(g, Poly)", "w * g"])
def test_residuals_go_against_a_factor_however_it_is_coded(table, right):
    rows = table.dropna()
    reg = pmsn.regress(f"y ~ {right}", rows, lam=0.1, scale="1")
    for against in (right if "C" in right else "g", rows["g"], list(rows["g"])):
        x, names, _ = places(reg, against)
        assert [names[round(at)].replace("\\", "") for at in x] == list(rows["g"])


def test_categories_keep_their_order(table, wide):
    given = table["g"].astype("category").cat.set_categories(["c", "unused", "b"])
    _, names, label = places(wide, given)
    assert names == ["c", "b"] and f"({np.sum(table.dropna()['g'] == '$a^$')} row" in label


@pytest.mark.parametrize(
    ("kind", "against", "error", "cause"),
    [
        ("residuals", "x", ValueError, r"choose from 'g', 'alpha', 'w', 'g\[T.b\]'"),
        ("residuals", [1, 2], ValueError, "length 2, but 118 rows of the data's 120"),
        ("residuals", np.full(120, np.nan), ValueError, "missing in every"),
        ("residuals", 3, TypeError, "one value for each row"),
        ("residuals", np.ones((120, 2)), TypeError, "one value for each row"),
        ("qq", "w", ValueError, "only to the plot 'residuals'"),
    ],
)
def test_a_bad_against_is_refused_before_a_figure_opens(wide, kind, against, error, cause):
    with pytest.raises(error, match=cause):
        wide.plot(kind, against=against)
    assert not plt.get_fignums()
