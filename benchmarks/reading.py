"""Time and memory of `read_table` beside pandas, on Linux.

Run as ``python -m benchmarks.reading``; with ``--quick``, ten million rows are left out.
"""

import gzip
import multiprocessing
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.report import print_table
from pmsn import read_table

MILLION = 1_000_000
REPEATS = 5


def files() -> Iterator[tuple[str, str, str, int, dict[str, Any]]]:
    """Yield a name, the header, a body, its number of copies, and what pandas must be told."""
    rng = np.random.default_rng(0)
    full = pd.DataFrame(rng.normal(50, 10, (MILLION // 10, 3)), columns=["a", "b", "c"])
    short = full.round(2)
    labelled = short.assign(drug=rng.choice(["Erlotinib", "Paclitaxel", "DMSO"], len(full)))
    german = {"sep": ";", "decimal": ","}
    for name, frame, copies, options in [
        ("3 columns of 17 digits", full, 10, {}),
        ("3 columns of 4 digits", short, 10, {}),
        ("with a column of text", labelled, 10, {}),
        ("with 5% gaps", short.mask(rng.random(short.shape) < 0.05), 10, {}),
        ("with decimal commas", short, 10, german),
        *([] if "--quick" in sys.argv else [("3 columns of 4 digits", short, 100, {})]),
        *([] if "--quick" in sys.argv else [("3 columns of 12 digits", full.round(10), 100, {})]),
    ]:
        header, body = frame.to_csv(index=False, **options).split("\n", 1)
        yield f"{copies * len(frame):,} rows, {name}", header + "\n", body, copies, options


def _resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _measure(read: Any, path: Path) -> tuple[float, int]:
    """Return the least seconds of several readings, and the memory that the first one added."""
    warnings.simplefilter("ignore")
    baseline, seconds, peak = _resident("VmRSS"), [], 0
    Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh
    for _ in range(REPEATS):
        start = time.perf_counter()
        read(path)
        seconds.append(time.perf_counter() - start)
        peak = peak or _resident("VmHWM") - baseline
    return min(seconds), peak


def rows(path: Path) -> Iterator[list[object]]:
    for name, header, body, copies, options in files():
        with path.open("w") as stream:
            stream.writelines([header, *[body] * copies])
        results = []
        for read in read_table, partial(pd.read_csv, float_precision="round_trip", **options):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results.append(pool.apply(_measure, (read, path)))
        (seconds, peak), (their_seconds, their_peak) = results
        ratios = f"{seconds / their_seconds:.1f}", f"{peak / their_peak:.1f}"
        yield [name, f"{seconds:.2f}", ratios[0], f"{peak / 1e6:.0f}", ratios[1]]


def refusals(path: Path) -> Iterator[list[object]]:
    for name in "plain", "gzipped":
        with path.open("wb") as stream:
            if name == "plain":
                stream.truncate(600 * MILLION)
            else:
                with gzip.open(stream, "wb", compresslevel=1) as packed:
                    packed.writelines([b"1.5,2.5\n" * MILLION] * 75)
        start = time.perf_counter()
        with suppress(ValueError):
            read_table(path)
        yield [name, f"{time.perf_counter() - start:.3f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        print_table(["file", "seconds", "÷ pandas", "peak MB", "÷ pandas"], rows(file))
        print_table(["600 MB, past the limit", "seconds to refuse"], refusals(file))
