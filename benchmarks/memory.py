"""Peak memory and time of large fits, on Linux. Run as ``python -m benchmarks.memory``."""

import multiprocessing
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pmsn
from benchmarks.report import print_table

FORMULA = "y ~ a + b + c + d + e + f + g + h + i"
WORK: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
    "`fit`, n = 1,000,000": ((1_000_000,), {}),
    "`fit`, n = 10,000,000": ((10_000_000,), {}),
    "`regress`, 100,000 × 10": ((100_000, 10), {"formula": FORMULA}),
    "`regress`, 1,000,000 × 10": ((1_000_000, 10), {"formula": FORMULA}),
    "leave-one-out, n = 2,000": ((2000,), {"folds": 2000}),
    "`repeats=100`, n = 2,000": ((2000,), {"repeats": 100}),
    "`fit_columns`, 500 columns of 111": ((111, 500), {}),
    "`fit_columns`, 5,000 columns of 111": ((111, 5000), {}),
}


def _resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _regress(table: np.ndarray, formula: str) -> None:
    pmsn.regress(formula, dict(zip("yabcdefghi", table.T, strict=True)))


def _measure(shape: tuple[int, ...], options: dict[str, Any]) -> tuple[int, float]:
    rng = np.random.default_rng(0)
    pmsn.fit_columns(rng.normal(size=(500, 1)))
    fit: Any = pmsn.fit if len(shape) == 1 else pmsn.fit_columns
    if "formula" in options:
        fit = _regress
        fit(rng.normal(size=(500, 10)), FORMULA)
    baseline = _resident("VmRSS")
    y = 3 * np.abs(rng.normal(size=shape)) + rng.normal(size=shape)
    Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh
    start = time.perf_counter()
    fit(y, **options)
    return _resident("VmHWM") - baseline, time.perf_counter() - start


def rows() -> Iterator[list[object]]:
    for name, (shape, options) in WORK.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            peak, seconds = pool.apply(_measure, (shape, options))
        size = 8 * np.prod(shape)
        yield [
            name,
            f"{peak / 1e6:.0f}",
            f"{peak / size:.1f}" if size > 5e6 else "",
            f"{seconds:.2f}",
        ]


if __name__ == "__main__":
    print_table(["work", "peak MB, data included", "÷ the data's size", "seconds"], rows())
