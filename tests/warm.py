"""Fill the compile cache, so that the tests' workers do not each compile the same kernels."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

X = np.linspace(0, 1, 30)
DATA = {"x": X, "y": np.sin(40 * X) ** 4}


def warm(family):
    import pmsn

    warnings.simplefilter("ignore")
    pmsn.fit(DATA["y"], family=family).dist.ppf(0.5)
    pmsn.regress("y ~ x", DATA, 1.0, scale=True, family=family, censor_above=0.9).predict()


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm, ["skew_normal", "skew_t"]))
