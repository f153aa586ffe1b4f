"""Kernels in surroundings that are not as they should be. Each needs a process of its own."""

import os

import pytest

import pmsn
from tests.maths.processes import run

TINY = """
import numpy as np, pytensor.tensor as pt
from pmsn.maths.compiled import Kernel
x = pt.dvector("x")
print(Kernel(lambda: ([x], pt.exp(x).sum()))(np.zeros(3)))
"""


@pytest.mark.slow
def test_files_of_the_cache_that_are_cut_short_are_replaced(tmp_path):
    flags = f"base_compiledir={tmp_path}"
    assert run(TINY, PYTENSOR_FLAGS=flags).stdout == "3.0\n"
    for suffix in ("nbi", "nbc"):
        files = {path: path.stat().st_size // 2 for path in tmp_path.glob(f"numba/*/*.{suffix}")}
        assert files
        for path, size in files.items():
            os.truncate(path, size)
        again = run(TINY, PYTENSOR_FLAGS=flags)
        assert again.stdout == "3.0\n", again.stderr
        assert all(path.stat().st_size > size for path, size in files.items())


@pytest.mark.parametrize("code", [TINY, "import pmsn; pmsn.fit(range(20))"], ids=["kernel", "fit"])
def test_a_cache_that_cannot_be_written_names_the_cure(tmp_path, code):
    # No folder can be made under a file, even by a superuser.
    (tmp_path / "home").touch()
    failed = run(code, PYTENSOR_FLAGS=f"base_compiledir={tmp_path / 'home' / 'cache'}")
    assert "PYTENSOR_FLAGS=base_compiledir=" in failed.stderr.splitlines()[-1]


@pytest.mark.slow
def test_without_jit_the_answers_are_the_same():
    y = [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6]
    code = f"import pmsn; fit = pmsn.fit({y}); print(fit.alpha, fit.dist.ppf(1e-20))"
    slow, fit = run(code, NUMBA_DISABLE_JIT="1"), pmsn.fit(y)
    assert "NUMBA_DISABLE_JIT" in slow.stderr and "RuntimeWarning" not in slow.stderr
    expected = [fit.alpha, fit.dist.ppf(1e-20)]
    assert list(map(float, slow.stdout.split())) == pytest.approx(expected), slow.stderr
