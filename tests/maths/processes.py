"""Running a script in a new process."""

import os
import subprocess
import sys


def run(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def output(code, *arguments, cache):
    """Return what a script prints, with its compile cache in the folder `cache`."""
    finished = run(code, *arguments, PYTENSOR_FLAGS=f"base_compiledir={cache}")
    assert finished.returncode == 0, finished.stderr
    return finished.stdout
