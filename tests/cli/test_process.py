"""What shows only in a process of its own."""

import os
import subprocess
import sys

import pytest

import pmsn


def run(*arguments):
    """Return the output of ``python -m pmsn``, and the packages that it imported."""
    command = [sys.executable, "-X", "importtime", "-m", "pmsn", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Warning:" not in done.stderr
    lines = done.stderr.splitlines()
    return done.stdout, {line.split("|")[-1].strip().split(".")[0] for line in lines}


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [("--help", "examples:"), ("fit --help", "--max-size"), ("--version", pmsn.__version__)],
)
def test_help_imports_nothing_heavy(arguments, shown):
    out, imported = run(*arguments.split())
    assert shown in out
    assert "argparse" in imported
    assert not imported & {"pymc", "pytensor", "pandas", "numpy"}


def test_the_demo_shows_the_four_fits_without_pymc():
    out, imported = run("demo")
    assert "pandas" in imported and "pymc" not in imported
    expected = pmsn.compare(pmsn.datasets.load_wine()["color_intensity"])
    for line, (name, row) in zip(out.splitlines()[3:7], expected.iterrows(), strict=True):
        method, *numbers = line.split()
        assert method == name
        assert [*map(float, numbers[:3])] == pytest.approx([row.mu, row.sigma, row.alpha], rel=1e-3)


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        command = [sys.executable, "-m", "pmsn", "fit", "-", "--lam", "1"]
        done = subprocess.run(command, input=b"x\n1\n2\n4\n", stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")
