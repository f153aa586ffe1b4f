"""The skew-t from SciPy's Student's t, the slow and obvious way."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, special


class Law(NamedTuple):
    nu: float
    mu: float
    sigma: float
    theta: float

    @property
    def xi(self):
        ratio = np.exp(special.gammaln((self.nu - 1) / 2) - special.gammaln(self.nu / 2))
        return self.mu - self.sigma * np.tanh(self.theta) * np.sqrt(self.nu / np.pi) * ratio

    def logpdf(self, y):
        nu, z = self.nu, (y - self.xi) / self.sigma
        student = -(nu + 1) / 2 * np.log1p(z * z / nu) - special.betaln(nu / 2, 0.5)
        skewing = special.stdtr(nu + 1, np.sinh(self.theta) * z * np.sqrt((nu + 1) / (nu + z * z)))
        return student + np.log(2 * skewing / (self.sigma * np.sqrt(nu)))

    def cdf(self, y):
        def density(angle):
            return np.exp(self.logpdf(self.xi + np.tan(angle))) / np.cos(angle) ** 2

        def area(end):
            return integrate.quad(density, -np.pi / 2, np.arctan(end - self.xi), epsabs=0)[0]

        return np.vectorize(area)(y)

    def sf(self, y):
        return Law(self.nu, -self.mu, self.sigma, -self.theta).cdf(np.negative(y))
