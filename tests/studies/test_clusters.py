import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn

CENTRES = np.array([[-1.5, 2.5, 4], [2.5, 1.5, 0], [3, 2, -5], [2, 2.5, -28]])


@pytest.fixture(scope="module")
def fits():
    points = np.repeat(CENTRES, [9, 20, 12, 4], axis=0)
    points += np.random.default_rng(0).normal(0, 0.2, points.shape)
    return pd.DataFrame(points, [f"drug {i}" for i in range(45)], ["mu", "sigma", "alpha"])


def test_finds_planted_clusters_in_a_stable_order(fits):
    groups = pmsn.cluster(fits)
    assert groups.sizes.tolist() == [9, 20, 12, 4]
    np.testing.assert_allclose(groups.centers, CENTRES, atol=0.3)
    shuffled = pmsn.cluster(fits.sample(frac=1, random_state=0), seed=5)
    pd.testing.assert_series_equal(shuffled.labels[fits.index], groups.labels)


def test_sets_bad_fits_aside(fits):
    fits = fits.assign(converged=True)
    fits.loc[["drug 0", "drug 1"], "alpha"] = np.nan, np.inf
    fits.loc["drug 2", "converged"] = False
    with pytest.warns(UserWarning, match="set aside 3.*drug 0"):
        groups = pmsn.cluster(fits)
    assert list(groups.set_aside) == ["drug 0", "drug 1", "drug 2"] and len(groups.labels) == 42
    assert "3 fit(s) set aside" in repr(groups)


def test_bad_arguments(fits):
    with pytest.raises(ValueError, match="k=4"):
        pmsn.cluster(fits[:3])
    with pytest.raises(TypeError, match="fit_columns"):
        pmsn.cluster(fits[["mu"]])


def test_plot_shows_every_fit(fits):
    figure = pmsn.cluster(fits).plot()
    figure.canvas.draw()
    assert [len(dots.get_offsets()) for dots in figure.axes[0].collections] == [9, 20, 12, 4]
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)


@pytest.mark.slow
def test_the_test_holds_its_level_and_has_power():
    rng, thetas = np.random.default_rng(0), np.array([1.9, 0, -2.2])

    def drug(group):
        alpha = np.sinh(rng.normal(thetas[group], 0.25))
        return stats.skewnorm.rvs(alpha, loc=-20 * group, size=111, random_state=rng)

    groups = pmsn.cluster(pmsn.fit_columns(np.transpose([drug(i % 3) for i in range(120)])), k=3)
    rejected = np.array(
        [[groups.test(drug(group))["pvalue"] < 0.05 for _ in range(150)] for group in range(3)]
    ).mean(axis=1)
    assert np.diag(rejected).max() <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 150)
    assert min(rejected[0, 2], rejected[2, 0]) > 0.9


def test_a_wider_cluster_or_a_smaller_sample_is_harder_to_reject():
    def pvalue(spread, n, members=30):
        alpha = np.sinh(1 + spread * np.linspace(-1, 1, members))
        groups = pmsn.cluster(pd.DataFrame({"mu": 0, "sigma": 1, "alpha": alpha}), k=1)
        return groups.test(stats.skewnorm.ppf(np.arange(0.5, n) / n, 3))["pvalue"][0]

    assert pvalue(0, 500) < pvalue(0.1, 500) < min(pvalue(0.8, 500), pvalue(0.1, 100))
    assert np.isnan(pvalue(0.1, 100, members=1))


@pytest.mark.parametrize("seed", [2**32, 2**70])
def test_a_seed_may_pass_32_bits(seed):
    points = pd.DataFrame({"mu": [0, 0.1, 5, 5.1], "sigma": 1.0, "alpha": [3, 3, 0, 0]})
    assert pmsn.cluster(points, k=2, seed=seed).labels.tolist() == [0, 0, 1, 1]
