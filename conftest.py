"""Settings and fixtures shared by the tests and the docstring examples."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("pmsn", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("pmsn")

GDSC = Path(os.environ.get("PMSN_GDSC") or Path(__file__).parent.parent / "shared" / "data")


@pytest.fixture(scope="session")
def gdsc_folder():
    """The folder of the GDSC files, which may not be redistributed."""
    if not GDSC.is_dir():
        pytest.skip("needs the GDSC files, in a folder that PMSN_GDSC names")
    return GDSC


@pytest.fixture(scope="session")
def cases():
    return json.loads((Path(__file__).parent / "tests/reference/cases.json").read_text())


@pytest.fixture(scope="session")
def rscript():
    """The path of an Rscript that can load sn."""
    path = shutil.which("Rscript")
    if not path or subprocess.run([path, "-e", "library(sn)"], capture_output=True).returncode:
        pytest.skip("needs R with the sn package (Debian: r-cran-sn)")
    return path


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
