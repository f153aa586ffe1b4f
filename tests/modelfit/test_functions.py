"""Batched functions against PyTensor's plain ones, and their dependence against a Jacobian."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.dist_math import check_parameters
from pytensor import ifelse

from pmsn.modelfit.dependence import dependence
from pmsn.modelfit.functions import BatchFunction, evaluated, shapes_at
from pmsn.modelfit.graphs import PYTHON, freeze
from pmsn.modelfit.modes import NUMBA, choose_modes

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
    "whole numbers": lambda x: pt.inc_subtensor(x[1:3], -1) * pt.concatenate([x[:4], [-1, 2]]),
    "no rule": lambda x: pt.linalg.solve(pt.diag(x[:3]) + 0.1, x[3:]),
    "an index that varies": lambda x: x[pt.argmax(x)] * x,
    "a mask that varies": lambda x: (x[x > 1] ** 2).sum() + x,
    "a length that varies": lambda x: x[x > 1].shape[0] * x,
    "branches": lambda x: ifelse(x[0] > 1, x**2, x[::-1]),
}
#: Through these, every element is taken to depend on all the others.
OPAQUE = ("an index that varies", "a mask that varies", "a length that varies", "branches")


def vector(size):
    return pt.tensor(dtype="float64", shape=(size,))


def batched(x, *outputs):
    frozen = freeze(outputs)
    shapes = shapes_at(x, np.ones(x.type.shape), frozen)
    return BatchFunction([x], frozen, [int(np.prod(shape)) for shape in shapes])


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_are_pytensors_and_every_dependence_is_found(name):
    x = vector(6)
    value = GRAPHS[name](x).ravel()
    outputs = [value, pytensor.grad((value**2).sum(), x)]
    points = np.random.default_rng(0).uniform(0.5, 1.5, (6, 6))
    reference = pytensor.function([x], outputs, mode="FAST_COMPILE")
    function = batched(x, *outputs)
    expected = [np.concatenate(reference(point)) for point in points]
    tolerance = 1e-7 if name == "elementwise" else 1e-12
    np.testing.assert_allclose(function(points), expected, rtol=tolerance)
    assert function._is_vectorised == (name not in ("a mask that varies", "a length that varies"))

    here = points[0]
    moved = np.array([reference(here + 1e-3 * step)[0] != reference(here)[0] for step in np.eye(6)])
    traced = dependence(x, function.outputs[:1], function.sizes[:1]).toarray() > 0
    if name in OPAQUE:
        assert traced.all()
    else:
        np.testing.assert_array_equal(traced, moved.T)


def test_a_large_batch_of_directions_is_cut_into_several_calls():
    x = vector(1)
    direction = vector(1)
    total = (x[0] * np.linspace(0, 1, 9000) + direction[0]).sum()
    function = BatchFunction([x, direction], freeze([total]), [1], has_directions=True)
    rows = np.arange(5.0)[:, None]
    directions = np.arange(95.0).reshape(5, 19, 1)
    np.testing.assert_allclose(function(rows, directions), 4500 * rows[:, None] + 9000 * directions)


def test_a_failed_check_or_factorisation_spoils_only_its_own_point():
    x = vector(2)
    points = np.array([[1.0, 4], [1, -4]])
    assert batched(x, check_parameters(x, x > 0))(points).tolist() == [[1, 4], [-np.inf, -np.inf]]
    root = batched(x, pt.linalg.cholesky(pt.diag(x))[1, 1])(points)
    np.testing.assert_array_equal(root, [[2], [np.nan]])


def test_a_branch_that_is_not_taken_may_be_one_that_cannot_be_run():
    x = vector(2)
    chosen = ifelse(x[0] < 2, x[x[0].astype(int)], -x[1])
    assert batched(x, chosen)(np.array([[1.0, 4], [7, 5]])).tolist() == [[4], [-5]]


def test_a_guarded_gradient_ignores_the_unused_branch():
    x = vector(1)
    function = batched(x, pytensor.grad(pt.switch(x > 1, pt.log(x), 3 * x).sum(), x))
    with np.errstate(all="ignore"):
        assert np.isnan(function(np.zeros((1, 1)))).all()
        assert function.guarded(np.zeros((1, 1))).item() == 3


def test_shared_data_are_read_once():
    x = vector(2)
    data = pytensor.shared(np.array([1.0, 2]))
    function = batched(x, x * data)
    data.set_value(np.zeros(2))
    assert function(np.ones((1, 2))).tolist() == [[1, 2]]
    assert evaluated(data + 1).tolist() == [1, 1]


def powers(x, count):
    return pytensor.scan(
        lambda last, rate: last * rate, None, [x[0]], [x[1]], n_steps=count, return_updates=False
    )


def test_a_scan_is_run():
    x = vector(2)
    found = batched(x, powers(x, 3))(np.array([[1.0, 2], [2, 3]]))
    assert found.tolist() == [[2, 4, 8], [6, 18, 54]]


def test_numba_is_chosen_for_much_work_or_a_loop_and_only_then():
    x = vector(2)
    small, large = (freeze([pt.exp(x[0] * np.arange(n))]) for n in (200, 2_000_000))
    assert choose_modes(small, 20_000)[0] is PYTHON
    assert choose_modes(large, 20)[0] is PYTHON
    assert choose_modes(large, 20_000)[0] is NUMBA
    assert choose_modes(freeze([powers(x, 200)]), 20_000)[0] is NUMBA
