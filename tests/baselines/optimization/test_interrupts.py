import ctypes
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest

from ridematch_baselines.optimization.solver import Solver, optimize

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def solve_interrupted():
    """Solve a dense LP, and send Ctrl-C as soon as CBC has put in its own handler."""
    from mip import xsum

    def current_handler():
        action = (ctypes.c_void_p * 32)()  # A struct sigaction begins with the handler.
        ctypes.CDLL(None).sigaction(signal.SIGINT, None, action)
        return action[0]

    def interrupt():
        while current_handler() == pythons and not ended.is_set():
            time.sleep(0.0005)
        if not ended.is_set():
            os.kill(os.getpid(), signal.SIGINT)

    rng, ended, pythons = np.random.default_rng(0), threading.Event(), current_handler()
    with Solver().model() as model:
        x = [model.add_var(obj=value) for value in rng.random(300)]
        for row in rng.random((200, 300)).tolist():
            model.add_constr(xsum(a * v for a, v in zip(row, x, strict=True)) <= 1)
        sender = threading.Thread(target=interrupt)
        sender.start()
        try:
            return optimize(model, time.monotonic() + 60)
        finally:
            ended.set()
            sender.join()


@pytest.fixture
def handle_with():
    before = signal.getsignal(signal.SIGINT)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_in_cbc_raises(handle_with):
    handle_with(signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        solve_interrupted()


def test_a_handler_that_does_not_raise_gets_the_signal_and_an_unaltered_result(handle_with):
    caught = []
    handle_with(lambda *_: caught.append(True))
    assert solve_interrupted() == (True, False)
    assert caught == [True]
