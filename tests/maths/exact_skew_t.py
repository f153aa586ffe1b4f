"""The skew-t in mpmath: Azzalini and Capitanio's density, and its cdf by adaptive quadrature."""

from functools import cache

from tests.maths.exact import mp


@cache
def _short_tail(h, a, nu):
    """Return (1/π) ∫ (1 + h²(1 + x²)/ν)^(−ν/2) / (1 + x²) dx over x > a, with x = sinh s."""
    h, nu, start = mp.mpf(h), mp.mpf(nu), mp.asinh(a)

    def integrand(s):
        return mp.exp(-nu / 2 * mp.log1p((h * mp.cosh(s)) ** 2 / nu)) / mp.cosh(s)

    # mpmath's tolerance is absolute, so the integrand is scaled to 1.
    peak = integrand(start)
    reach = h * mp.cosh(start)
    cuts = [0, 1 / (1 + min(reach**2, nu))]
    while integrand(start + cuts[-1]) > 1e-18 * peak:
        cuts.append(min(4 * cuts[-1], cuts[-1] + 4))
    with mp.workdps(15):
        pieces = mp.quad(mp.workdps(30)(lambda t: integrand(start + t) / peak), cuts)
    return peak * pieces / mp.pi


def _left_tail(z, alpha, nu):
    short = _short_tail(-z, abs(alpha), nu)
    return short if alpha >= 0 else 2 * _short_tail(-z, 0, nu) - short


def logcdf(z, alpha, nu):
    return mp.log(_left_tail(z, alpha, nu)) if z <= 0 else mp.log1p(-_left_tail(-z, -alpha, nu))


def logpdf(z, alpha, nu):
    z, nu = mp.mpf(z), mp.mpf(nu)
    log_peak = mp.loggamma((nu + 1) / 2) - mp.loggamma(nu / 2) - mp.log(nu * mp.pi) / 2
    skewing = logcdf(alpha * z * mp.sqrt((nu + 1) / (nu + z * z)), 0, nu + 1)
    return mp.log(2) + log_peak - (nu + 1) / 2 * mp.log1p(z * z / nu) + skewing
