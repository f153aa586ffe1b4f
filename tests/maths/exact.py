"""The skew normal in mpmath, straight from its density."""

from functools import cache

import mpmath

mp = mpmath.mp.clone()
mp.dps = 30


def log_ndtr(u):
    return mp.log(mp.ncdf(u))


def pdf(z, alpha):
    z = mp.mpf(z)
    return 2 * mp.npdf(z) * mp.ncdf(alpha * z)


@cache
def _left_tail(z, alpha):
    """Integrate the density up to z ≤ 0, in pieces that follow how fast it changes."""
    z, steepness = mp.mpf(z), 1 + mp.mpf(alpha) ** 2
    fine = 1 / (abs(z) * steepness + mp.sqrt(steepness))
    coarse = fine if alpha >= 0 else 1 / (1 + abs(z))
    cuts = sorted({0, fine, 8 * fine, coarse, 8 * coarse, 64 * coarse})
    # mpmath's tolerance is absolute, so the integrand is scaled to 1.
    peak = pdf(z, alpha)
    return peak * mp.quad(lambda t: pdf(z - t, alpha) / peak, cuts, method="gauss-legendre")


def logcdf(z, alpha):
    return mp.log(_left_tail(z, alpha)) if z <= 0 else mp.log1p(-_left_tail(-z, -alpha))
