import os
import signal
import sys
import threading
import time

import numpy as np
import pytest

from ridematch_baselines.optimization.solver import Solver, optimize

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def solve_interrupted(delay):
    """Solve a dense LP, with Ctrl-C some seconds into CBC's own code."""
    from mip import xsum

    rng = np.random.default_rng(0)
    with Solver().model() as model:
        x = [model.add_var(obj=value) for value in rng.random(300)]
        for row in rng.random((200, 300)).tolist():
            model.add_constr(xsum(a * v for a, v in zip(row, x, strict=True)) <= 1)
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        try:
            return optimize(model, time.monotonic() + 60)
        finally:
            timer.join()
            time.sleep(0.01)  # A signal that came after the solve is handled here.


@pytest.fixture
def handle_with():
    before = signal.getsignal(signal.SIGINT)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("delay", [0.01, 0.02, 0.04])
def test_ctrl_c_in_cbc_raises(delay, handle_with):
    handle_with(signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        solve_interrupted(delay)


def test_a_handler_that_does_not_raise_gets_the_signal_and_an_unaltered_result(handle_with):
    caught = []
    handle_with(lambda *_: caught.append(True))
    assert solve_interrupted(0.02) == (True, False)
    assert caught == [True]
