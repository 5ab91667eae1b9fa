"""An answer needs no PyMC, and its model and draws are made when they are asked for."""

import dataclasses
import pickle
import re
import signal
import sys
import threading

import numpy as np
import pytest
from scipy.signal import lfilter

import cpzoo as cz
from cpzoo.engine.sampler import Sampler
from tests.reference.processes import run

RNG, T = np.random.default_rng(1), np.arange(150)
SERIES = {
    "counts": RNG.poisson(3 + 6 * (T >= 70)),
    "a bend and a season": RNG.normal(np.maximum(T - 70, 0) / 3 + 3 * np.sin(T * np.pi / 6)),
    "a curve and a step": RNG.normal(20 * (T / 75 - 1) ** 2 + 8 * (T >= 70)),
    "memory": lfilter([1], [1, -0.8], RNG.normal(size=150)) + 12 * (T >= 70),
    "long": RNG.normal(3.0 * (np.arange(3000) >= 70)),
}


def test_detect_printing_and_the_command_import_neither_pymc_nor_numba(tmp_path):
    code = """
        import sys
        from contextlib import suppress
        import numpy as np
        import cpzoo as cz
        from cpzoo.cli import main

        for n in (100, 3000):
            summary = cz.detect(np.random.default_rng(1).poisson(3 + 5 * (np.arange(n) > 40)))
            str(summary), summary._repr_html_(), summary.to_dict()
        cz.detect_many({"a": summary.y[:100]}, workers=1)
        with suppress(SystemExit):
            main(["detect", "--dataset", "nile", "--json"])
        print("loaded:", sorted({"pymc", "pytensor", "numba", "xarray"} & set(sys.modules)))
    """
    assert run(tmp_path, code).endswith("loaded: []")


@pytest.mark.filterwarnings("ignore::cpzoo.CpzooWarning")
@pytest.mark.parametrize("name", SERIES)
@pytest.mark.thorough
def test_the_models_own_draws_tell_the_same_story(name):
    summary = cz.detect(SERIES[name], random_seed=1)
    again = cz.summarize(summary.idata)
    assert again.changepoints["m"].tolist() == pytest.approx(
        summary.changepoints["m"].tolist(), abs=3
    )
    assert list(again.estimates.index) == list(summary.estimates.index)
    apart = (again.estimates["mean"] - summary.estimates["mean"]) / summary.estimates["sd"]
    assert apart.abs().max() < 0.6
    assert again.approximate == summary.approximate
    assert {rv.name for rv in summary.model.free_RVs} <= set(summary.idata.posterior)


@pytest.mark.filterwarnings("ignore::cpzoo.CpzooWarning")
@pytest.mark.thorough
def test_cycles_that_are_not_there_leave_the_models_own_probability_as_it_is():
    y = cz.datasets.load("hus")["newcastle"]  # 20 counts, in which the screening sees two cycles
    summary = cz.detect(y, draws=20_000, random_seed=1)
    alone = float(re.search(r"alone gives (0\.\d+)", summary.notes[0])[1])
    own = cz.summarize(cz.fit(summary.model, draws=20_000, random_seed=1))
    # Each has a Monte Carlo error of 0.0065. With the cycles in the priors, they were 0.1 apart.
    assert alone == pytest.approx(own.p_change, abs=0.04)


def test_the_draws_are_seeded_made_once_and_survive_pickling():
    summary = cz.detect(SERIES["counts"], random_seed=1, draws=50, chains=3)
    copy = pickle.loads(pickle.dumps(summary))
    assert summary.idata is summary.idata
    assert summary.model is summary.model
    assert summary.idata.posterior["beta"].shape[:2] == (3, 50)
    np.testing.assert_array_equal(copy.idata.posterior["beta"], summary.idata.posterior["beta"])
    assert dataclasses.replace(summary, level=0.9).idata is summary.idata
    summary.model = None
    assert summary.model is None


@pytest.mark.skipif(sys.platform == "win32", reason="sends itself SIGINT")
@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_is_heard_within_one_batch_of_a_long_warm_up(monkeypatch, cores):
    batch, calls = Sampler._run, []

    def counted(*arguments):
        trace = batch(*arguments)
        calls.append(1)
        if len(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            threading.Event().wait(0.5)  # for the main thread to get it
        return trace

    monkeypatch.setattr(Sampler, "_run", counted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cz.detect(SERIES["counts"], tune=10**9, cores=cores)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) < 3 + 2 * cores


def test_a_chain_lets_other_threads_run():
    """With the GIL held, this thread would see the chain's state only between its runs."""
    from cpzoo.programs.segmented import SegmentedProgram

    program = SegmentedProgram(cz.models.segmented(RNG.normal(size=20)))
    chain = program.chains([np.random.default_rng(1)])[0].sampler.chain
    worker, seen = threading.Thread(target=chain.run, args=(1, 50_000, False)), set()
    worker.start()
    while worker.is_alive():
        seen.add(chain.state.fitted[0])
        threading.Event().wait(0.001)
    assert len(seen) > 10
