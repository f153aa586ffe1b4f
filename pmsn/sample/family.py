"""The family of the errors, as the user chose it."""

import math
from typing import NamedTuple

FAMILIES = ("skew_normal", "skew_t")
#: An estimate of κ = 1/ν stops here, just short of where the mean ceases to exist.
LARGEST_KAPPA = 0.999


class Family(NamedTuple):
    """One of `FAMILIES`. `nu` is the skew-t's degrees of freedom if they are fixed."""

    name: str = "skew_normal"
    nu: float | None = None

    @property
    def has_tails(self) -> bool:
        """Whether the law has the parameter κ = 1/ν."""
        return self.name == "skew_t"

    @property
    def estimates_tails(self) -> bool:
        return self.has_tails and self.nu is None

    @property
    def kappa_range(self) -> tuple[float, float]:
        """The least and the largest κ, which are equal unless it is estimated."""
        if self.estimates_tails:
            return 0.0, LARGEST_KAPPA
        kappa = 1 / (self.nu or math.inf)
        return kappa, kappa

    @property
    def label(self) -> str:
        return "skew-t" if self.has_tails else "skew normal"


SKEW_NORMAL = Family()
