"""Running a compiled program's chains, one per thread.

Each chain owns a generator and advances in batches whose sizes depend on the model alone, so the
draws do not depend on the number of threads. Between batches the bar moves and Ctrl-C is heard.
"""

import json
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from rich.progress import Progress

from cpzoo._compat import Result
from cpzoo.errors import ConvergenceWarning, warn
from cpzoo.inference.progress import progress_bar
from cpzoo.inference.store import Store, approximate_attrs, path_stride
from cpzoo.interrupts import heed_interrupt, map_in
from cpzoo.programs.base import Chain, Program, Values, require_finite
from cpzoo.results.diagnostics import Diagnosis, diagnose
from cpzoo.results.posterior import Posterior

FIRST_DRAWS, MOST_DRAWS = 1000, 4000
#: In the units of `Program.cost`: one batch, and all that a chain may spend before giving up.
_BATCH, _BUDGET = 0.1, 60.0
_SLOTS = 100_000


def sample_compiled(
    program: Program, rngs: list[np.random.Generator], cores: int, progressbar: bool, **length: Any
) -> tuple[Result, Diagnosis]:
    with progress_bar(progressbar) as bar:
        pool = ThreadPoolExecutor(cores)
        try:
            return _Run(program, rngs, bar, pool).sample(**length)
        finally:
            pool.shutdown(cancel_futures=True)


class _Run:
    def __init__(
        self, program: Program, rngs: list[np.random.Generator], bar: Progress, pool: Executor
    ) -> None:
        self._program, self._bar, self._pool = program, bar, pool
        self._task = bar.add_task("Starting", total=None)
        self._started, self._each = time.perf_counter(), partial(map_in, pool)
        self._chains = program.chains(rngs, each=self._each)

    def _batch(self, chain: Chain, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        # One heavily thinned draw can take long, so its first sweeps are made in parts.
        part = max(1, int(10 * _BATCH / self._program.cost))
        for _ in range((thin - 1) // part):
            heed_interrupt()
            chain.advance(1, part, warm_up)
        heed_interrupt()
        values, stats = chain.advance(draws, (thin - 1) % part + 1, warm_up)
        return require_finite(values), stats

    def _advance(self, draws: int, thin: int, store: Store | None, what: str) -> None:
        """Run on, as warm-up if there is no store."""
        self._bar.update(self._task, description=what, total=draws, completed=0)
        batch = max(1, int(_BATCH / (self._program.cost * thin)))
        for done in range(0, draws, batch):
            size = min(batch, draws - done)
            work = partial(self._batch, draws=size, thin=thin, warm_up=store is None)
            batches = self._each(work, self._chains)
            if store is not None:
                store.append(batches)
            self._bar.advance(self._task, size)

    def sample(
        self,
        draws: int | None,
        tune: int | None,
        thin: int | None,
        method: str,
        checked: bool = True,
    ) -> tuple[Result, Diagnosis]:
        """With ``draws=None``, keep doubling the run until it settles or spends its budget.

        A caller that gives the length, and has checks of its own, may turn these off.
        """
        program, chains = self._program, len(self._chains)
        tune = program.tune if tune is None else tune
        thin = thin or (1 if draws else program.thin)
        # With hundreds of slots, each draw is large and says much.
        first = int(
            np.clip(_SLOTS / len(program.model.coords.get("slot") or [0]), 250, FIRST_DRAWS)
        )
        capacity, paths = draws or first * MOST_DRAWS // FIRST_DRAWS, not program.note
        while (
            not draws
            and paths
            and capacity > first
            and path_stride(program.model, chains * capacity) > 1
        ):
            capacity //= 2
        store = Store(program.model, chains, capacity, paths)

        def outcome() -> tuple[Result, Diagnosis]:
            seconds = time.perf_counter() - self._started
            attrs = {"method": method, "tuning_steps": tune, "thin": thin, "sampling_time": seconds}
            if priors := program.priors():
                attrs["cpzoo_priors"] = json.dumps(priors)
            result = store.result(attrs | approximate_attrs(program.note))
            return result, diagnose(Posterior(result)) if checked else Diagnosis(np.nan, [])

        try:
            self._advance(tune, 1, None, "Warming up")
            self._advance(draws or first, thin, store, "Sampling")
            while True:
                result, diagnosis = outcome()
                affordable = 2 * store.length * thin * program.cost <= _BUDGET * program.patience
                if draws or diagnosis.settled or not affordable:
                    return result, diagnosis
                if store.length == capacity:
                    self._pool.submit(store.halve).result()  # where Ctrl-C cannot cut it short
                    thin *= 2
                self._advance(store.length, thin, store, "Sampling more, for precision")
        except KeyboardInterrupt:
            self._pool.shutdown(cancel_futures=True)
            if store.length == 0:
                raise
        warn(f"Interrupted: keeping {store.length} draws of each chain.", ConvergenceWarning)
        return outcome()
