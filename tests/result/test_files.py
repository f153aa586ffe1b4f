"""What `replacing` must not replace."""

import os
import subprocess
import sys
import threading

import pytest

import pmsn
from pmsn.result.files import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev and named pipes")


def test_a_read_only_file_is_kept(tmp_path):
    path = tmp_path / "fit.json"
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        pmsn.fit_q([1, 2, 4, 9]).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_link_and_the_mode_are_kept(tmp_path):
    path, link = tmp_path / "real", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600


@posix
@pytest.mark.parametrize("mode", ["ab", pytest.param("wb", marks=pytest.mark.slow)])
def test_standard_output_that_is_a_file_is_added_to(tmp_path, mode):
    with (tmp_path / "log").open(mode, buffering=0) as log:
        log.write(b"before\n")
        command = [
            sys.executable,
            "-m",
            "pmsn",
            "fit",
            "-",
            "--lam",
            "1",
            "--output",
            "/dev/stdout",
        ]
        subprocess.run(command, input=b"x\n1\n2\n4\n", stdout=log, check=True)
        with replacing(f"/dev/fd/{log.fileno()}") as scratch:
            scratch.write_text("after\n")
    words = (tmp_path / "log").read_text().split()
    assert words[:2] == ["before", "column"] and words[-1] == "after"


@posix
def test_a_named_pipe_is_written_to(tmp_path):
    path, received = tmp_path / "pipe", []
    os.mkfifo(path)
    reader = threading.Thread(target=lambda: received.append(path.read_text()), daemon=True)
    reader.start()
    with replacing(path) as scratch:
        scratch.write_text("results")
    reader.join(10)
    assert received == ["results"] and path.is_fifo()
