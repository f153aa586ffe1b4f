"""Groups of samples with like distributions, and the test of a new sample against them."""

import itertools
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pmsn.display.style import PALETTE
from pmsn.estimate.plain import fit_q
from pmsn.inference import cutoffs
from pmsn.result.fit import Fit
from pmsn.sample.checks import check_count, check_seed
from pmsn.solver.batch import LARGEST_THETA

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEATURES = {"mu": "mean μ", "sigma": "scale σ", "alpha": "shape α"}
# Starts of K-means. A small, far cluster is missed by most single starts.
_STARTS = 100
# Points on each of the two grids over which the test seeks the θ that suits both sides best.
_SEARCH_POINTS = 121
# One of them reaches this many standard deviations from the cluster's mean.
_SEARCH_REACH = 6
# A warning names this many of the fits that were set aside.
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """K-means clusters, numbered from 0 in order of falling α.

    Attributes
    ----------
    labels : Series
        The cluster of each fit that was used.
    centers : DataFrame
        mu, sigma and alpha, by cluster.
    set_aside : Index
        The fits that failed, did not converge or were infinite.
    """

    labels: pd.Series
    centers: pd.DataFrame
    set_aside: pd.Index
    _points: pd.DataFrame

    @property
    def sizes(self) -> pd.Series:
        """The number of fits in each cluster."""
        return self.labels.value_counts().sort_index().rename("size")

    def test(self, y: ArrayLike) -> pd.DataFrame:
        """Test, for each cluster, whether the skewness of `y` could be that of a new member.

        The statistic is the least, over θ, of two squared distances: from `y`, by its calibrated
        profile likelihood ratio, and from the cluster, by a Student prediction from its members'
        θ. It is referred to χ²₁. The members' own errors count as spread, so the test errs on the
        safe side. Missing values of `y` are left out.

        Returns
        -------
        DataFrame
            By cluster: ``alpha`` (the Q estimate for `y`), ``cluster_alpha`` (at the members' mean
            θ), ``statistic`` and ``pvalue``. The last two are NaN for a cluster of one.
        """
        fit = fit_q(y, nan_policy="omit")
        members = np.arcsinh(self._points["alpha"]).groupby(self.labels.to_numpy())
        statistic = np.array([_distance(fit, thetas.to_numpy()) for _, thetas in members])
        columns = {
            "alpha": fit.alpha,
            "cluster_alpha": np.sinh(members.mean().to_numpy()),
            "statistic": statistic,
            "pvalue": special.chdtrc(1, statistic),
        }
        return pd.DataFrame(columns, index=self.centers.index)

    def plot(self) -> "Figure":
        """Draw each pair of parameters as a scatter, and each one's distribution by cluster."""
        import matplotlib.pyplot as plt

        figure, (top, bottom) = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
        styles = zip(itertools.cycle(PALETTE), itertools.cycle("o^sDvPX"))
        groups = self._points.groupby(self.labels.to_numpy())
        for (label, points), (color, marker) in zip(groups, styles, strict=False):
            name = f"cluster {label} (n = {len(points)})"
            for ax, (x, y) in zip(top, itertools.combinations(_FEATURES, 2), strict=True):
                ax.scatter(points[x], points[y], 16, color, marker=marker, alpha=0.8, label=name)
                ax.set(xlabel=_FEATURES[x], ylabel=_FEATURES[y])
        colors = list(itertools.islice(itertools.cycle(PALETTE), len(groups)))
        for ax, x in zip(bottom, _FEATURES, strict=True):
            values = [points[x] for _, points in groups]
            ax.hist(values, 30, stacked=True, color=colors, ec="w", lw=0.3)
            ax.set(xlabel=_FEATURES[x], ylabel="count, stacked")
        handles = top[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
        return figure

    def __repr__(self) -> str:
        note = f"\n{len(self.set_aside)} fit(s) set aside" if len(self.set_aside) else ""
        return f"{self.centers.join(self.sizes).to_string(float_format='{:.3g}'.format)}{note}"


def _distance(fit: Fit, members: np.ndarray) -> float:
    """Return the statistic of `Clusters.test`, for a cluster whose θs are `members`."""
    if len(members) < 2:
        return np.nan
    centre = members.mean()
    spread = members.std(ddof=1) * np.sqrt(1 + 1 / len(members))
    theta = np.array([centre])
    from_cluster = np.zeros(1)
    if spread > 0:
        near = centre + spread * np.linspace(-_SEARCH_REACH, _SEARCH_REACH, _SEARCH_POINTS)
        theta = np.append(near, np.linspace(centre, fit.theta, _SEARCH_POINTS))
        tail = special.stdtr(len(members) - 1, -np.abs(theta - centre) / spread)
        # The normal deviate that has the same tail as Student's t.
        from_cluster = special.ndtri(tail) ** 2
    theta = np.clip(theta, -LARGEST_THETA, LARGEST_THETA)
    ratio = 2 * (fit.penalized_loglik - fit.profile(theta)["penalized_loglik"].to_numpy())
    # Rescaled so that its 95% point is that of χ²₁, at every θ and n.
    from_sample = ratio * special.chdtri(1, 0.05) / cutoffs.for_theta(fit.n, 0.95)(theta)
    return max(float((from_sample + from_cluster).min()), 0.0)


def cluster(fits: pd.DataFrame, k: int = 4, seed: int | None = 0) -> Clusters:
    """Group the rows of `pmsn.fit_columns` by K-means on (μ, σ, α), unscaled, as the paper does.

    Fits that failed, did not converge or are infinite are set aside, with a warning. Skew-t fits
    are refused, since their σ and α mean little without ν.

    Returns
    -------
    Clusters
        With ``labels``, ``centers``, ``sizes``, ``set_aside``, ``plot()`` and ``test(y)``.

    Examples
    --------
    >>> import pmsn
    >>> wine = pmsn.datasets.load_wine()
    >>> groups = pmsn.cluster(pmsn.fit_columns(wine / wine.mean()), k=2)
    >>> int(groups.sizes.sum()), list(groups.centers)
    (13, ['mu', 'sigma', 'alpha'])
    """
    from sklearn.cluster import KMeans

    k = check_count("k", k, 1)
    seed = check_seed(seed)
    if not isinstance(fits, pd.DataFrame) or not set(_FEATURES) <= set(fits.columns):
        raise TypeError("fits must be a DataFrame with mu, sigma and alpha, as from fit_columns")
    if "nu" in fits and np.isfinite(fits["nu"].to_numpy(float)).any():
        raise ValueError(
            "cluster compares skew normal fits, and would ignore the nu of family='skew_t'; "
            "fit the columns with family='skew_normal'"
        )
    points = fits[list(_FEATURES)].astype(float)
    usable = np.isfinite(points.to_numpy()).all(axis=1)
    if "converged" in fits:
        usable &= fits["converged"].to_numpy(bool)
    points = points[usable]
    set_aside = fits.index[~usable]
    if len(set_aside):
        names = ", ".join(map(str, set_aside[:_MOST_NAMED]))
        if len(set_aside) > _MOST_NAMED:
            names += ", ..."
        warnings.warn(
            f"set aside {len(set_aside)} failed, unconverged or infinite fit(s): {names}",
            stacklevel=2,
        )
    if (distinct := len(points.drop_duplicates())) < k:
        raise ValueError(f"k={k} clusters need as many different fits, but there are {distinct}")

    # Sorted first, so that the order of the rows never matters.
    order = np.lexsort(points.to_numpy().T)
    found = np.empty(len(points), int)
    # scikit-learn takes a seed of 32 bits, and a generator in place of a larger one.
    state = seed if seed is None or seed < 2**32 else np.random.RandomState(np.random.MT19937(seed))
    kmeans = KMeans(k, n_init=_STARTS, tol=0, random_state=state)
    found[order] = kmeans.fit_predict(points.to_numpy()[order])
    centers = points.groupby(found).mean().sort_values(["alpha", "mu", "sigma"], ascending=False)
    labels = pd.Series(centers.index.get_indexer(found), points.index, name="cluster")
    return Clusters(labels, centers.set_axis(pd.RangeIndex(k, name="cluster")), set_aside, points)
