"""The word that a first call is compiling."""

import io
import sys
import threading
from types import SimpleNamespace

import numba
import pytest

import pmsn
from pmsn.maths import notice


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(notice, "_PATIENCE", 0.0)
    monkeypatch.setattr(notice, "_told", threading.Event())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


def said(capsys, function):
    with notice.notice_if_compiling():
        function(1.0)
    return capsys.readouterr().err.count("compiling")


def test_a_terminal_is_told_once_and_only_of_real_compiling(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ready = numba.njit("float64(float64)")(lambda x: x + 1)
    fresh = [numba.njit(lambda x: x + 2), numba.njit(lambda x: x + 3)]
    assert [said(capsys, function) for function in (ready, *fresh)] == [0, 1, 0]


def test_a_pipe_is_not(capsys):
    assert said(capsys, numba.njit(lambda x: x + 4)) == 0


def test_standard_error_may_be_missing_closed_or_a_stand_in(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in None, closed, SimpleNamespace(write=len, flush=lambda: None):
        monkeypatch.setattr(sys, "stderr", stream)
        assert not notice.is_watched()
        assert pmsn.fit_columns({"y": [1, 2, 3, 5, 9.0]}, lam=1)["converged"].all()
