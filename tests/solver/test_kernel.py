"""The compiled graphs: right, compiled once, and safe to share."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import numpy as np
import pytensor
import pytest

import pmsn
from pmsn.solver.plain import PlainBatch
from tests import oracle


@pytest.mark.parametrize("point", [(-1.0, 0.9, 0.4), (0.5, 0.6, 3.0), (-40.0, 1.3, 5.0)])
def test_newton_step_against_mpmath(point):
    y, weights = oracle.draw("3", 8, 0), np.arange(1.0, 9)
    batch = PlainBatch(y, weights[None])
    step = batch.step(np.array([0]), np.array([point[:2]]), np.array(point[2:]))

    def gain(reach, b, theta):
        zs = [reach / mpmath.cosh(theta) + b * s for s in batch.distances[0]]
        terms = [
            mpmath.log(2 * b * mpmath.ncdf(mpmath.sinh(theta) * z)) + (1 - z * z) / 2 for z in zs
        ]
        return mpmath.fdot(weights, terms)

    with mpmath.workdps(30):
        unit = np.eye(3, dtype=int)
        gradient = np.array([float(mpmath.diff(gain, point, i.tolist())) for i in unit])
        hessian = np.array(
            [[float(mpmath.diff(gain, point, (i + j).tolist())) for i in unit] for j in unit]
        )
        value = float(gain(*point))
    inverse = np.linalg.inv(-hessian[:2, :2])
    move, tangent = inverse @ gradient[:2], inverse @ hessian[:2, 2]
    expected = [
        value,
        gradient[:2] @ move / 2,
        gradient[2] + hessian[2, :2] @ move,
        hessian[2, 2] + hessian[2, :2] @ tangent,
        *move,
        *tangent,
        *inverse[np.triu_indices(2)],
    ]
    np.testing.assert_allclose(step.table[0, np.r_[:4, 6:13]], expected, rtol=1e-8)


def test_later_fits_compile_nothing_and_run_the_compiled_graphs(monkeypatch):
    pmsn.fit(oracle.draw("3", 300, 0))
    function_class = type(pytensor.function([], []))
    made, called = [], []
    for name, log in (("__init__", made), ("__call__", called)):
        original = getattr(function_class, name)

        def spy(*args, original=original, log=log, **kwargs):
            log.append(args[0])
            return original(*args, **kwargs)

        monkeypatch.setattr(function_class, name, spy)
    for n, penalty in ((7, "ridge"), (5000, "log_cauchy"), (111, "hyperbolic")):
        pmsn.fit(oracle.draw("3", n, 0), penalty=penalty, folds=5).confint()
    assert not made
    assert len(set(map(id, called))) == 3
    pytensor.function([], [])
    assert made, "the spy must notice a compilation"


def test_threads_get_their_own_answers():
    samples = [oracle.draw("3", n, n) for n in range(20, 500, 12)]
    alone = [pmsn.fit(y).cv.score for y in samples]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(6) as pool:
            together = [fit.cv.score for fit in pool.map(pmsn.fit, samples)]
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, alone)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["cxx=", "cxx=,linker=py", "floatX=float32"])
def test_other_pytensor_settings_give_the_same_fit(flags):
    code = (
        "import pmsn; fit = pmsn.fit(pmsn.datasets.load_wine()['color_intensity']);"
        "print(fit.theta, *fit.cv.score)"
    )
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        env=os.environ | {"PYTENSOR_FLAGS": f"{os.environ.get('PYTENSOR_FLAGS', '')},{flags}"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    fit = pmsn.fit(pmsn.datasets.load_wine()["color_intensity"])
    np.testing.assert_allclose(
        np.array(run.stdout.split(), float), [fit.theta, *fit.cv.score], rtol=1e-9
    )


@pytest.mark.slow
def test_fresh_and_cached_kernels_agree_to_the_bit(tmp_path):
    code = (
        "import pmsn; from tests import oracle;"
        "print([pmsn.fit(oracle.draw(x, n, 0)).mu for x in oracle.FAMILIES for n in (60, 300)])"
    )
    flags = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={tmp_path}"
    command, environment = [sys.executable, "-c", code], os.environ | {"PYTENSOR_FLAGS": flags}
    root = Path(__file__).parents[2]
    fresh, cached = (subprocess.check_output(command, cwd=root, env=environment) for _ in range(2))
    assert fresh == cached and fresh.count(b",") == 19
