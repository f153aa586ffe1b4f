"""The word that a first call is compiling."""

import sys
import threading

import numba
import pytest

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
