"""The table of rough cdfs, against the exact cdf."""

import numpy as np

from pmsn.likelihood.cdf_table import CdfTable
from pmsn.likelihood.skew_t import SkewTLaw

THETA, KAPPA = np.reshape(np.meshgrid([-12, -3, 0, 0.7, 5], [0, 0.1, 0.5, 0.999]), (2, -1))
LAWS = SkewTLaw(THETA, KAPPA)
COLUMN = LAWS.take((slice(None), None))


def test_the_cdf_is_good_to_the_accuracy_that_it_states():
    right = np.geomspace(1e-4, 1e7, 40)
    z = np.tile(np.r_[-right, 0, right], (len(THETA), 1))
    found = CdfTable(LAWS).cdf_and_pdf(z)[0]
    np.testing.assert_allclose(found, np.exp(COLUMN.logcdf(z)), rtol=0, atol=2e-4)


def test_quantiles_and_densities():
    table = CdfTable(LAWS)
    for probability in (0.01, 0.3, 0.5, 0.975):
        z = table.quantile(probability)
        np.testing.assert_allclose(np.exp(COLUMN.logcdf(z)), probability, rtol=0, atol=2e-4)
        # The density is a step function, so it is only good to half a cell.
        np.testing.assert_allclose(table.cdf_and_pdf(z)[1], np.exp(COLUMN.logpdf(z)), rtol=0.1)


def test_infinite_values_are_at_the_ends():
    cdf, pdf = CdfTable(LAWS).cdf_and_pdf(np.tile([-np.inf, np.inf], (len(THETA), 1)))
    np.testing.assert_allclose(cdf, np.tile([0, 1], (len(THETA), 1)), atol=1e-12)
    np.testing.assert_allclose(pdf, 0, atol=1e-100)
