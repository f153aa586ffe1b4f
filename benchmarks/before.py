"""Warm speed beside the checkout that PMSN_BEFORE names, to catch a change that slows pmsn.

Run as ``python -m benchmarks.before``.
"""

import numpy as np

from benchmarks.checkout import BEFORE, ROOT, run_python
from benchmarks.report import print_table

# The two checkouts take turns this often, so that a drift in the machine's speed hits both alike.
ROUNDS = 8
SETUP = """
import timeit, numpy as np, pmsn
from scipy import stats
y = stats.skewnorm.rvs(3, size=100_000, random_state=0)
x = np.random.default_rng(0).normal(size=(3, 20_000))
def table(n): return {"y": y[:n], "a": x[0, :n], "b": x[1, :n], "c": x[2, :n]}
"""
CALLS = {
    "`fit`, n = 111": "[pmsn.fit(part) for part in y[:1110].reshape(10, -1)]",
    "`fit_q`, n = 111": "[pmsn.fit_q(part) for part in y[:1110].reshape(10, -1)]",
    "`fit`, n = 1,000": "[pmsn.fit(part) for part in y[:5000].reshape(5, -1)]",
    "`fit`, n = 100,000": "pmsn.fit(y)",
    "`fit_columns`, 50 × 111": "pmsn.fit_columns(y[:5550].reshape(111, -1))",
    "`regress`, 200 × 4": "pmsn.regress('y ~ .', table(200))",
    "`regress`, 200 × 4, fixed λ": "pmsn.regress('y ~ .', table(200), 0.1)",
    "`regress`, 20,000 × 4": "pmsn.regress('y ~ .', table(20_000))",
    "`fit`, 1,000 values, censored": "pmsn.fit(y[:1000], censor_above=1.0)",
    "`fit`, 1,000 values, rounded": "pmsn.fit(y[:1000].round(1), resolution=0.1)",
}

if __name__ == "__main__":
    if not BEFORE:
        raise SystemExit("PMSN_BEFORE must name a checkout of another commit")
    timed = (f"print(min(timeit.repeat(lambda: {x}, number=1, repeat=7)))" for x in CALLS.values())
    code = SETUP + "\n".join(timed)
    runs = [[run_python(each, code).split() for each in (ROOT, BEFORE)] for _ in range(ROUNDS)]
    now, before = np.array(runs, float).min(axis=0)
    ratios = (f"{ratio:.2f}" for ratio in now / before)
    print_table(["call", "time ÷ PMSN_BEFORE's"], zip(CALLS, ratios, strict=True))
