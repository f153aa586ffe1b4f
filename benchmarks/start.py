"""What an empty compile cache adds to first calls. Run as ``python -m benchmarks.start``.

PMSN_BEFORE may name a checkout of another commit, whose total is then timed too.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.checkout import BEFORE, ROOT, run_python
from benchmarks.report import print_table

SETUP = """
import time, numpy as np, pmsn
rng = np.random.default_rng(0)
x = rng.random(111)
y = np.abs(rng.normal(size=111)) + 0.3 * rng.normal(size=111)
data = {"x": x, "y": y}
"""
IN_TURN = {
    "a fit": "fit = pmsn.fit(y)",
    "`dist.ppf`": "fit.dist.ppf([0.1, 0.9])",
    "a posterior": "fit.posterior()",
    "a censored fit": "pmsn.fit(y, censor_above=1.5)",
    "a regression": "reg = pmsn.regress('y ~ x', data)",
    "`predict`": "reg.predict()",
}
ALONE = {
    "`scale=True`": "pmsn.regress('y ~ x', data, scale=True)",
    "a skew-t": "pmsn.fit(y, family='skew_t')",
    "a censored skew-t with `scale=True`": (
        "pmsn.regress('y ~ x', data, scale=True, family='skew_t', censor_above=1.5)"
    ),
}


def cold_and_warm(checkout: str | Path, calls: list[str]) -> np.ndarray:
    """Return the seconds of each call in one process: with an empty cache, then with a used one."""
    timed = (f"t = time.perf_counter(); {call}; print(time.perf_counter() - t)" for call in calls)
    code = SETUP + "\n".join(timed)
    with tempfile.TemporaryDirectory() as empty:
        flags = f"base_compiledir={empty}"
        runs = [run_python(checkout, code, PYTENSOR_FLAGS=flags).split() for _ in range(2)]
    return np.array(runs, float)


def row(name: str, cold: float, warm: float) -> list[str]:
    return [name, f"{cold:.1f}", f"{warm:.1f}", f"{cold - warm:.1f}"]


if __name__ == "__main__":
    header = ["empty cache, s", "used cache, s", "added, s"]
    times = cold_and_warm(ROOT, list(IN_TURN.values()))
    rows = [*map(row, IN_TURN, *times), row("all six", *times.sum(axis=1))]
    if BEFORE:
        before = cold_and_warm(BEFORE, list(IN_TURN.values()))
        rows.append(row("all six, in PMSN_BEFORE", *before.sum(axis=1)))
    print_table(["in turn, in one process", *header], rows)
    rows = (row(name, *cold_and_warm(ROOT, [call])[:, 0]) for name, call in ALONE.items())
    print_table(["the first fit of a process", *header], rows)
