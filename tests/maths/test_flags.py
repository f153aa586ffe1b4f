"""PyTensor's configuration belongs to the user, whatever pmsn's threads do."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor import config

from pmsn.maths.compiled import Kernel, run_safely


def flags():
    return config.floatX, config.numba__fastmath, config.optimizer, config.traceback__limit


def test_another_thread_does_not_see_the_flags_of_a_kernel():
    seen = {}

    def graph():
        seen["inside"] = flags()
        with ThreadPoolExecutor(1) as pool:
            seen["outside"] = pool.submit(flags).result()
        x = pt.dvector("x")
        return [x], pt.exp(x)

    with config.change_flags(floatX="float32", numba__fastmath=True):
        before = flags()
        Kernel(graph)(np.zeros(1))
        assert flags() == before
    assert seen["outside"] == before
    assert seen["inside"][:2] == ("float64", False)


def test_changes_that_overlap_leave_nothing_behind():
    # The first to enter is the first to leave, which is the order that defeats change_flags.
    entered = [threading.Event(), threading.Event()]
    first_has_left = threading.Event()

    def change(limit, turn, wait_for):
        with config.change_flags(traceback__limit=limit):
            entered[turn].set()
            assert wait_for.wait(60)
            return config.traceback__limit

    before = flags()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run_safely, lambda: change(101, 0, entered[1]), take_turns=False)
        assert entered[0].wait(60)
        second = pool.submit(run_safely, lambda: change(102, 1, first_has_left), take_turns=False)
        assert first.result() == 101
        first_has_left.set()
        assert second.result() == 102
    assert flags() == before


def test_flags_end_with_a_call_that_is_nested_or_fails():
    def inner():
        config.traceback__limit = 102
        raise KeyError("the caller's own")

    def outer():
        config.traceback__limit = 101
        with pytest.raises(KeyError, match="the caller's own"):
            run_safely(inner)
        return config.traceback__limit

    before = flags()
    assert run_safely(outer) == 101
    assert flags() == before
