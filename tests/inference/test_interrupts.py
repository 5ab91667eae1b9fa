"""A real Ctrl-C, at moments that the program itself picks."""

import os
import signal
import sys
import threading

import numpy as np
import pytest

import cpzoo as cz
from cpzoo.interrupts import heed_interrupt, interruptible
from cpzoo.kernels import recursion
from cpzoo.kernels.latent import sweep
from tests.reference.processes import run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends itself SIGINT")


@pytest.fixture(autouse=True)
def listening():
    """A shell's background job starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press_at_call(monkeypatch, module, name, number):
    """Ctrl-C comes as that kernel is called for that time. Returns the list of its calls."""
    kernel, calls = getattr(module, name), []

    def counted(*arguments):
        calls.append(name)
        if len(calls) == number:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            threading.Event().wait(0.5)  # for the main thread to get it
        return kernel(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_during_a_pilot_run(monkeypatch):
    model = cz.models.latent_poisson(np.random.default_rng(1).poisson(5, 5000))
    calls = press_at_call(monkeypatch, sweep, "run", 2)
    with pytest.raises(KeyboardInterrupt):
        cz.fit(model, cores=1)
    assert len(calls) == 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("kernel", ["extend", "draw_placements"])
def test_during_the_recursion(monkeypatch, kernel):
    model = cz.models.poisson(np.random.default_rng(1).poisson(5, 9000), changepoints=(0, 2))
    calls = press_at_call(monkeypatch, recursion, kernel, 2)
    with pytest.raises(KeyboardInterrupt):
        cz.fit(model)
    assert len(calls) == 2


@pytest.mark.thorough
def test_within_one_heavily_thinned_draw(monkeypatch, short):
    model = cz.models.latent_poisson(short)
    calls = press_at_call(monkeypatch, sweep, "run", 12 * 5 + 1)
    with pytest.raises(KeyboardInterrupt):
        cz.fit(model, draws=1, tune=0, thin=200_000, cores=1)
    assert len(calls) == 12 * 5 + 1


@pytest.mark.thorough
def test_during_compilation(tmp_path):
    code = """
        import os, signal
        from numba.core import event
        import cpzoo as cz
        from cpzoo.kernels.latent import sweep

        class Press(event.Listener):
            def on_start(self, started):
                if started.data["dispatcher"] is sweep.run:
                    os.kill(os.getpid(), signal.SIGINT)

            def on_end(self, _):
                pass

        event.register("numba:compile", Press())
        try:
            cz.fit(cz.models.latent_poisson([3, 1, 4, 1, 5, 9, 2, 6]), cores=1)
        except KeyboardInterrupt:
            print("stopped with", len(sweep.run.signatures), "compiled")
    """
    assert run(tmp_path, code, CPZOO_CACHE=tmp_path) == "stopped with 0 compiled"


def test_a_signal_inside_a_call_from_machine_code_waits_for_the_next_check():
    reached, scope = [], {"__name__": "numba.core.serialize", "os": os, "signal": signal}

    @interruptible()
    def work():
        exec("os.kill(os.getpid(), signal.SIGINT)\nfor _ in range(100): pass", scope)
        reached.append("after the call")
        heed_interrupt()
        reached.append("after the check")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert reached == ["after the call"]
    heed_interrupt()  # the press is over, and does not end later work
