"""Running code in a new process, on this checkout or on the one that PMSN_BEFORE names."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
BEFORE = os.environ.get("PMSN_BEFORE")


def run_python(checkout: str | Path, code: str, *arguments: str, **variables: str) -> str:
    """Return what `code` prints, with these `arguments` and environment `variables`."""
    environment = os.environ | {"PYTHONPATH": str(checkout)} | variables
    command = [sys.executable, "-W", "ignore", "-c", code, *arguments]
    return subprocess.check_output(command, cwd=checkout, env=environment, text=True)
