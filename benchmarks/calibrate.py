"""Simulate the cut-offs behind `Fit.confint`, and write pmsn/inference/cutoffs.json.

Run as ``python -m benchmarks.calibrate``. It takes about a quarter of an hour of CPU time.
"""

import argparse
import json
from pathlib import Path

import joblib
import numpy as np

from pmsn.inference.ratios import simulate_ratios
from pmsn.maths.penalties import Q_LAM

SIZES = [3, 5, 10, 20, 50, 100, 200, 600, 2000]
THETAS = [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.8, 2.2, 2.6, 3, 3.5, 4.1, 5, 6, 7, 8.3, 10, 13]
LEVELS = [0.5, 0.68, 0.8, 0.9, 0.95, 0.975, 0.99]
REPS = 5000
TARGET = Path(__file__).parent.parent / "pmsn" / "inference" / "cutoffs.json"


def quantiles(n: int, theta: float) -> list[float]:
    # The same seed for every θ keeps the cut-off smooth along θ.
    ratios = simulate_ratios(n, REPS, seed=n, theta=theta, lam=Q_LAM)
    return np.quantile(ratios, LEVELS).round(3).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    run = joblib.Parallel(n_jobs=parser.parse_args().jobs)
    cutoff = [run(joblib.delayed(quantiles)(n, theta) for theta in THETAS) for n in SIZES]
    table = {"reps": REPS, "n": SIZES, "theta": THETAS, "level": LEVELS, "cutoff": cutoff}
    TARGET.write_text(json.dumps(table).replace("], ", "],\n") + "\n")


if __name__ == "__main__":
    main()
