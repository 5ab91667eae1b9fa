"""Running a compiled program's chains, one per thread.

Each chain owns a generator and advances in batches whose sizes depend on the model alone, so the
draws do not depend on the number of threads. Between batches the bar moves and Ctrl-C is heard.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from rich.progress import Progress

from cpzoo._compat import Result
from cpzoo.errors import ConvergenceWarning, warn
from cpzoo.inference.store import Store, path_stride
from cpzoo.results.diagnostics import Diagnosis, diagnose
from cpzoo.results.posterior import Posterior
from cpzoo.samplers.program import Program

FIRST_DRAWS, MOST_DRAWS = 1000, 4000
#: In the units of `Program.cost`: one batch, and all that a chain may spend before giving up.
_BATCH, _BUDGET = 0.1, 60.0


class Run:
    def __init__(self, program: Program, rngs: list[np.random.Generator], bar: Progress) -> None:
        self._program, self._bar = program, bar
        self._task = bar.add_task("Starting (the first run compiles, which takes a while)", total=None)
        self._chains = [program.chain(rng) for rng in rngs]
        self._chains[0].advance(0, 1, False)  # compiles here, where Ctrl-C can reach it

    def _advance(
        self, pool: ThreadPoolExecutor, draws: int, thin: int, store: Store | None, what: str
    ) -> None:
        """Run on, as warm-up if there is no store."""
        self._bar.update(self._task, description=what, total=draws, completed=0)
        batch = max(1, int(_BATCH / (self._program.cost * thin)))
        # Chains get several chances to act between batches of warm-up.
        batch = min(batch, -(-draws // 4)) if store is None else batch
        for done in range(0, draws, max(batch, 1)):
            size = min(batch, draws - done)
            jobs = [pool.submit(chain.advance, size, thin, store is None) for chain in self._chains]
            batches = [job.result() for job in jobs]
            if store is not None:
                store.append(batches)
            self._bar.advance(self._task, size)

    def sample(
        self, draws: int | None, tune: int | None, thin: int | None, cores: int, method: str
    ) -> tuple[Result, Diagnosis]:
        """With ``draws=None``, keep doubling the run until it settles or spends its budget."""
        program, chains = self._program, len(self._chains)
        tune = program.tune if tune is None else tune
        thin = thin or (1 if draws else program.thin)
        capacity = draws or MOST_DRAWS
        while not draws and capacity > FIRST_DRAWS and path_stride(program.model, chains * capacity) > 1:
            capacity //= 2
        store, started = Store(program.model, chains, capacity), time.perf_counter()

        def outcome() -> tuple[Result, Diagnosis]:
            seconds = time.perf_counter() - started
            attrs = {"method": method, "tuning_steps": tune, "thin": thin, "sampling_time": seconds}
            result = store.result(attrs)
            return result, diagnose(Posterior(result))

        with ThreadPoolExecutor(cores) as pool:
            try:
                self._advance(pool, tune, 1, None, "Warming up")
                self._advance(pool, draws or FIRST_DRAWS, thin, store, "Sampling")
                while True:
                    result, diagnosis = outcome()
                    affordable = 2 * store.length * thin * program.cost <= _BUDGET
                    if draws or diagnosis.settled or not affordable:
                        return result, diagnosis
                    if store.length == capacity:
                        store.halve()
                        thin *= 2
                    self._advance(pool, store.length, thin, store, "Sampling more, for precision")
            except KeyboardInterrupt:
                pool.shutdown(cancel_futures=True)
                if store.length == 0:
                    raise
        warn(f"Interrupted: keeping {store.length} draws of each chain.", ConvergenceWarning)
        return outcome()
