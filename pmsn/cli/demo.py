"""``pmsn demo``."""

import pmsn
from pmsn.cli.console import show
from pmsn.cli.formats import as_table

_FIELDS = ["mu", "sigma", "alpha", "sd", "skewness", "lam", "loglik"]
_TEXT = """\
Colour intensity of {n} Italian wines, fitted by the skew normal distribution

{table}
cv      penalises the shape, with a coefficient lam chosen by cross-validation
q       penalises it by a fixed amount, as R's sn does with method="MPLE"
mle     has no penalty, so its alpha varies most and can be infinite
normal  holds alpha at 0

mu is the mean, sigma the scale, alpha the shape and sd the standard deviation.
In log-likelihood, the cv fit is {gain:.1f} above the normal fit
and {cost:.2f} below the maximum.

Fit your own data with 'pmsn fit FILE', or with pmsn.fit(y) in Python.
"""


def run_demo() -> None:
    y = pmsn.datasets.load_wine()["color_intensity"]
    fits = pmsn.compare(y)
    loglik = fits["loglik"]
    show(
        _TEXT.format(
            n=len(y),
            table=as_table(fits.rename_axis("method"), _FIELDS),
            gain=loglik["cv"] - loglik["normal"],
            cost=loglik["mle"] - loglik["cv"],
        )
    )
