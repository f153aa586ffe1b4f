"""The NumPy runner against PyTensor's own, and its tracing against a Jacobian."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.dist_math import check_parameters

from pmsn.modelfit.program import Program, evaluated

MATRIX = np.array([[1.0, 0, 2], [0, 0, 3], [4, 5, 0], [0, 6, 0]])
REPEATED = np.array([0, 2, 2, 5, 0])

GRAPHS = {
    "elementwise": lambda x: (
        pt.exp(x[:3]) * pt.erfc(x[3:]) / (2 + pt.tanh(x[0])) + pt.sqrt(np.int8(3))
    ),
    "softplus": lambda x: pt.softplus(x) + pt.log1mexp(-x) + pt.sigmoid(x) + pt.clip(x, 0.1, 9),
    "indices": lambda x: x[REPEATED] * x[::-1][:5],
    "two indices": lambda x: x.reshape((2, 3))[[0, 1, 1], [2, 0, 0]] + x.reshape((2, 3))[:, [1]],
    "increments": lambda x: (
        pt.inc_subtensor((x * x)[REPEATED], x[1]) + pt.set_subtensor(x[2:4], 7.0)
    ),
    "product": lambda x: MATRIX @ x[:3] + pt.exp(x[3:] @ MATRIX.T),
    "dummies": lambda x: x[0] * MATRIX[:, 0] + pt.switch(MATRIX[:, 1] > 0, x[1], x[2] ** 2),
    "reductions": lambda x: x.reshape((2, 3)).prod(axis=0) + x.reshape((3, 2)).sum(axis=1) ** 2,
    "joins": lambda x: pt.concatenate([x[:2], pt.stack([x[3], 1.0]), pt.full(2, x[5])]) ** 2,
    "running sum": lambda x: pt.cumsum(x) ** 2,
    "check": lambda x: check_parameters(x**2, x > 0),
    "no rule": lambda x: pt.linalg.solve(pt.diag(x[:3]) + 0.1, x[3:]),
    "an index that varies": lambda x: x[pt.argmax(x)] * x,
}


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_are_pytensors_and_tracing_finds_every_dependence(name):
    x = pt.tensor("x", dtype="float64", shape=(6,))
    value = GRAPHS[name](x).ravel()
    outputs = [value, pytensor.grad((value**2).sum(), x)]
    points = np.random.default_rng(0).uniform(0.5, 1.5, (2, 3, 6))
    reference = pytensor.function([x], outputs, mode="FAST_COMPILE")
    program = Program({x: np.ones(6)}, outputs)
    found = program(points)
    for at in np.ndindex(2, 3):
        for ours, theirs in zip(found, reference(points[at]), strict=True):
            np.testing.assert_allclose(
                ours[at], theirs, rtol=1e-7 if name == "elementwise" else 1e-12
            )

    here = points[0, 0]
    moved = np.array([reference(here + 1e-3 * step)[0] != reference(here)[0] for step in np.eye(6)])
    traced = program.dependence()[0].toarray() > 0
    if name == "an index that varies":
        assert traced.all()
    else:
        np.testing.assert_array_equal(traced, moved.T)


def test_a_large_batch_is_cut_into_passes_that_broadcast():
    x, y = pt.dvectors("x", "y")
    data = np.linspace(0, 1, 9000)
    program = Program({x: np.ones(1), y: np.ones(1)}, [(x[0] * data + y[0]).sum()])
    rows, columns = np.arange(5.0)[:, None, None], np.arange(19.0)[None, :, None]
    np.testing.assert_allclose(program(rows, columns)[0], (4500 * rows + 9000 * columns)[..., 0])


def test_a_failed_check_or_factorisation_spoils_only_its_own_point():
    x = pt.tensor("x", dtype="float64", shape=(2,))
    outputs = [check_parameters(x, x > 0), pt.linalg.cholesky(pt.diag(x))[1, 1]]
    checked, root = Program({x: np.ones(2)}, outputs).at(np.array([[1.0, 4], [1, -4]]))
    assert checked.tolist() == [[1, 4], [-np.inf, -np.inf]]
    np.testing.assert_array_equal(root, [2, np.nan])


def test_a_guarded_gradient_ignores_the_unused_branch():
    x = pt.tensor("x", dtype="float64", shape=(1,))
    gradient = pytensor.grad(pt.switch(x > 1, pt.log(x), 3 * x).sum(), x)
    program, zero = Program({x: np.ones(1)}, [gradient]), np.zeros((1, 1, 1))
    with np.errstate(all="ignore"):
        assert np.isnan(program(zero)[0]).all()
        assert program(zero, guarded=True)[0].item() == 3


def test_shared_data_are_read_once():
    x, data = pt.dvector("x"), pytensor.shared(np.array([1.0, 2]))
    program = Program({x: np.ones(2)}, [x * data])
    data.set_value(np.zeros(2))
    assert program.at(np.ones((1, 2)))[0].tolist() == [[1, 2]]
    assert evaluated(data + 1).tolist() == [1, 1]


@pytest.mark.slow
def test_a_scan_is_compiled():
    x = pt.tensor("x", dtype="float64", shape=(2,))
    powers = pytensor.scan(
        lambda last, rate: last * rate, None, [x[0]], [x[1]], n_steps=3, return_updates=False
    )
    found = Program({x: np.ones(2)}, [powers]).at(np.array([[1.0, 2], [2, 3]]))[0]
    assert found.tolist() == [[2, 4, 8], [6, 18, 54]]
