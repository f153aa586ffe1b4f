"""A result does not depend on what earlier processes left in the compile cache."""

import json
import math
import os

import pytest

from tests.maths.processes import output

pytestmark = pytest.mark.slow

TASKS = """
import json, sys
import numpy as np, pandas as pd, pmsn

rng = np.random.default_rng(0)
x = rng.uniform(size=60)
y = x + rng.gamma(3, size=60)
fit = pmsn.fit(y)
tasks = {
    "fit": lambda: [fit.mu, fit.sigma, fit.alpha],
    "logpdf": lambda: fit.dist.logpdf(y[:3]),
    "cdf": lambda: fit.dist.cdf(y[:3]),
    "ppf": lambda: fit.dist.ppf([0.1, 0.9]),
    "regression": lambda: pmsn.regress("y ~ x", pd.DataFrame({"x": x, "y": y})).coef,
    "censored": lambda: pmsn.fit(np.maximum(y, 2), censor_below=2).alpha,
    "posterior": lambda: fit.posterior(200)["posterior"]["theta"].mean(),
}
print(json.dumps({name: np.asarray(tasks[name]()).tolist() for name in sys.argv[1:]}))
"""

# Graphs that differ only in their inner function. `plain` compiles them without pmsn, and with
# the counter that Numba has under PyTensor 2.
TWINS = """
import itertools, sys
import numpy as np, pytensor, pytensor.tensor as pt, pytensor.link.numba.dispatch
from numba.core.bytecode import FunctionIdentity

def evaluate(name):
    x = pt.dvector("x")
    return pytensor.function([x], getattr(pt, name)(x), mode="NUMBA")(np.ones(1))[0]

how, *names = sys.argv[1:]
for name in names:
    if how == "plain":
        FunctionIdentity._unique_ids = itertools.count(1)
        pytensor.config.numba__fastmath = False
        print(evaluate(name))
    else:
        from pmsn.maths.compiled import run_safely
        print(run_safely(lambda: evaluate(name)))
"""

FORK = """
import multiprocessing, threading, time
import numpy as np, pytensor.tensor as pt
from pmsn.maths.compiled import Kernel

x = pt.dvector("x")
is_compiling = threading.Event()

def slow_graph():
    is_compiling.set()
    time.sleep(1)
    return [x], pt.exp(x)

def use():
    assert kernel(np.zeros(1)) == 1

kernel = Kernel(slow_graph)
threading.Thread(target=use).start()
is_compiling.wait()
child = multiprocessing.get_context("fork").Process(target=use, daemon=True)
child.start()
child.join(60)
print(child.exitcode)
"""


def test_kernels_compiled_by_separate_processes_work_together_in_either_order(tmp_path):
    names = ["fit", "logpdf", "cdf", "ppf", "regression", "censored", "posterior"]
    alone = {}
    for name in names:
        alone |= json.loads(output(TASKS, name, cache=tmp_path))
    compiled = set(tmp_path.rglob("*.nbc"))
    assert compiled
    for order in (names, names[::-1]):
        assert json.loads(output(TASKS, *order, cache=tmp_path)) == alone
    assert set(tmp_path.rglob("*.nbc")) == compiled, "all must have come from the cache"


def test_a_cache_that_already_clashes_is_not_read(tmp_path):
    def values(*arguments):
        return list(map(float, output(TWINS, *arguments, cache=tmp_path).split()))

    right = pytest.approx([math.sin(1), math.cos(1)])
    assert values("plain", "sin") + values("plain", "cos") == right
    assert values("plain", "sin", "cos") != right, "the cache must clash for this to be a test"
    assert values("safely", "sin", "cos") == right


if hasattr(os, "fork"):

    def test_a_fork_while_another_thread_compiles_does_not_hang(tmp_path):
        assert output(FORK, cache=tmp_path) == "0\n"
