"""The plain kernel's hand-written derivatives, against PyTensor's own gradient of the density."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from pmsn.maths import density
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.solver.plain import PlainBatch

Y = np.array([3.1, 3.4, 4.0, 4.2, 5.5, 6.1, 9.0])
WEIGHTS = np.array([1.0, 3, 2, 5, 1, 2, 1])
MEAN = np.average(Y, weights=WEIGHTS)
SD = np.sqrt(np.average((Y - MEAN) ** 2, weights=WEIGHTS))


@pytest.fixture(scope="module")
def automatic():
    """The log-likelihood, its gradient and Hessian, and μ's gradient, by (reach, b, θ)."""
    reach, b, theta, edge, sign = inputs = pt.dscalars("reach", "b", "theta", "edge", "sign")
    variables = [reach, b, theta]
    sigma = SD / b
    xi = edge - sign * sigma * reach / pt.cosh(theta)
    mu = xi + sigma * HALF_NORMAL_MEAN * pt.tanh(sign * theta)
    z = density.standardise(pt.as_tensor(Y), mu, sigma, sign * theta)
    value = (WEIGHTS * (density.standard_logpdf(z, pt.sinh(sign * theta)) - pt.log(sigma))).sum()
    gradient = pytensor.grad(value, variables)
    hessian = [pt.stack(pytensor.grad(entry, variables)) for entry in gradient]
    outputs = [value, pt.stack(gradient), pt.stack(hessian), pt.stack(pytensor.grad(mu, variables))]
    return pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", None))


@pytest.mark.parametrize(("row", "edge", "sign"), [(0, Y.min(), 1.0), (1, Y.max(), -1.0)])
@pytest.mark.parametrize(
    "place", [(-1.2, 1.1, 0.0), (-1.0, 0.9, 0.4), (0.5, 0.6, 3.0), (-8.0, 1.3, 2.0)]
)
def test_the_newton_step_is_that_of_the_density(automatic, place, row, edge, sign):
    with np.errstate(all="ignore"):
        value, gradient, hessian, mean_gradient = automatic(*place, edge, sign)
    covariance = np.linalg.inv(-hessian[:2, :2])
    mixed = hessian[:2, 2]
    direction = covariance @ gradient[:2]
    tangent = covariance @ mixed
    expected = {
        "value": value - WEIGHTS @ stats.norm.logpdf(Y, MEAN, SD),
        "predicted_increase": gradient[:2] @ direction / 2,
        "slope": gradient[2] + mixed @ direction,
        "curvature": hessian[2, 2] + mixed @ tangent,
        "direction": direction,
        "tangent": tangent,
    }

    batch = PlainBatch(Y, WEIGHTS[None])
    arguments = np.array([row]), np.array([place[:2]]), np.array(place[2:])
    step, found_covariance = batch.step_and_covariance(*arguments)
    for name, wanted in expected.items():
        found = getattr(step, name)[0]
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-10, err_msg=name)
    np.testing.assert_allclose(found_covariance[0], covariance, rtol=1e-8)
    np.testing.assert_allclose(batch.mean_gradient(*arguments)[0], mean_gradient, rtol=1e-10)
