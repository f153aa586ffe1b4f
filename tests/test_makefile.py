"""The Makefile's environment follows the Python that is named."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def make(*words):
    # Without the flags of a make that runs these tests.
    command = ["env", "-u", "MAKEFLAGS", "make", *words]
    return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout


def test_another_python_makes_the_environment_afresh(tmp_path):
    venv = tmp_path / "venv"
    (venv / "bin").mkdir(parents=True)
    (venv / "bin" / "python").write_text("#!/bin/sh\necho another Python\n")
    (venv / "bin" / "python").chmod(0o755)
    for name in "pyvenv.cfg", ".python", ".dev":
        (venv / name).touch()
    words = f"{venv}/.python", f"VENV={venv}", f"PYTHON={sys.executable}"
    assert "-m venv" in make(*words)
    assert sys.version in (venv / ".python").read_text() and not (venv / ".dev").exists()
    assert "-m venv" not in make(*words)


def test_windows_has_its_programs_in_scripts(tmp_path):
    assert "/Scripts/pmsn demo" in make("--dry-run", "demo", "OS=Windows_NT", f"VENV={tmp_path}")
