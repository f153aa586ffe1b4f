"""The fixed priors of the wider models. Only θ's penalty is cross-validated."""

from typing import NamedTuple


class Priors(NamedTuple):
    """The log-prior −`scale_rows`·Var(log σ) + `kappa_power`·log κ + `rest_power`·log(1 − κ).

    Var is the weighted variance over the fitted rows. That makes a normal prior on the scale's
    slopes which is worth about `scale_rows` rows, however they are coded. The terms in κ are left
    out unless it is estimated.
    """

    scale_rows: float = 0.0
    kappa_power: float = 0.0
    rest_power: float = 0.0


#: Without the first, the likelihood is unbounded wherever the mean can pass through a row that the
#: scale can single out; a weaker one predicts badly there. The second is Beta(1, 2): it keeps ν
#: above 1, and its mode is at κ = 0, so light tails give exactly the skew normal.
PENALISED = Priors(scale_rows=10.0, rest_power=1.0)
FLAT = Priors()
#: For intervals and tests. Ten rows would pull a small sample's intervals off the true slopes.
WEAK = Priors(scale_rows=1.0, rest_power=1.0)


def priors_at(lam: float | None) -> Priors:
    """Return the priors that go with `lam`: at 0 the fit is plain maximum likelihood."""
    return FLAT if lam == 0 else PENALISED
