"""The evidence of a run of binomial counts with one Beta-distributed probability.

A Beta function is a ratio of three Gamma functions, so this is the Poisson score of the successes
plus that of the failures, less that of the trials. Each is free of cancellation.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.kernels.jit import Floats, kernel
from cpzoo.kernels.linalg import add_multiple
from cpzoo.kernels.poisson_score import PoissonScore, fill_poisson
from cpzoo.kernels.scores import scores_for


class BinomialScore(NamedTuple):
    successes: PoissonScore
    failures: PoissonScore
    trials: PoissonScore


def reference_share(successes: Floats, trials: Floats) -> float:
    """The scores are relative to the likelihood at this probability."""
    return float((successes.sum() + 0.5) / (trials.sum() + 1))


def binomial_score(successes: Floats, trials: Floats, a: float, b: float) -> BinomialScore:
    share, total = reference_share(successes, trials), np.append(0.0, np.cumsum(trials))
    parts = [(successes, share, a), (trials - successes, 1 - share, b), (trials, 1.0, a + b)]
    return BinomialScore._make(
        PoissonScore(np.append(0.0, np.cumsum(counts)), p * total, float(shape), p * (a + b), 0.0)
        for counts, p, shape in parts
    )


@scores_for(BinomialScore)
@kernel
def _fill(score: BinomialScore, edge: int, first: int, out: Floats) -> None:
    part = np.empty(len(out))
    fill_poisson(score.successes, edge, first, out)
    fill_poisson(score.failures, edge, first, part)
    add_multiple(out, 1.0, part)
    fill_poisson(score.trials, edge, first, part)
    add_multiple(out, -1.0, part)
