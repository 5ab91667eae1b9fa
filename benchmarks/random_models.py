"""Randomly composed user models, each held against enumeration.

Run ``python -m benchmarks.random_models --first 0 --models 100``. A model is WRONG if a draw has
zero density or an estimate is more than 4.5 standard errors off, and UNSETTLED if a standard error
is too large to tell. The exit status is 1 unless every model is ok.
"""

import argparse
import sys
import time
from collections import Counter

from benchmarks.common import in_own_process
from tests.random_models import Outcome, check, recipe


def checked(seed: int) -> dict:
    try:
        return {"outcome": check(recipe(seed))}
    except Exception as error:
        return {"outcome": failure(error)}


def failure(error: Exception) -> Outcome:
    message = " ".join(f"{type(error).__name__}: {error}".split())
    return Outcome("ERROR", float("nan"), (), message[:400])


def run(seed: int) -> Outcome:
    """A process for each model frees its compiled code, and keeps a crash from ending the run."""
    try:
        return in_own_process(checked, seed)["outcome"]
    except Exception as error:
        return failure(error)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first model")
    parser.add_argument("--models", type=int, default=100, help="how many models to check")
    options = parser.parse_args()
    tally = Counter(dict.fromkeys(["ok", "WRONG", "UNSETTLED", "ERROR"], 0))
    for seed in range(options.first, options.first + options.models):
        started = time.perf_counter()
        outcome = run(seed)
        tally[outcome.verdict] += 1
        print(
            f"{seed:4d}",
            recipe(seed),
            "+".join(outcome.steps) or "-",
            f"z {outcome.largest_z:.1f}",
            f"{time.perf_counter() - started:.0f} s",
            f"{outcome.verdict} {outcome.message}".strip(),
            sep=" | ",
            flush=True,
        )
    print(", ".join(f"{count} {verdict}" for verdict, count in tally.items()))
    return int(tally["ok"] < options.models)


if __name__ == "__main__":
    sys.exit(main())
