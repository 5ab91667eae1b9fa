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

    def totals(self) -> Floats:
        return np.concatenate([part.totals() for part in self])

    def with_totals(self, totals: Floats) -> "BinomialScore":
        return BinomialScore._make(part.with_totals(totals[2 * i :]) for i, part in enumerate(self))


def reference_share(successes: Floats, trials: Floats) -> float:
    """The scores are relative to the likelihood at this probability."""
    return float((successes.sum() + 0.5) / (trials.sum() + 1))


def binomial_prior(a: float, b: float, share: float) -> BinomialScore:
    """The score of no data."""
    parts, nothing = [(share, a), (1 - share, b), (1.0, a + b)], np.zeros(1)
    return BinomialScore._make(
        PoissonScore(nothing, nothing, float(shape), p * (a + b), 0.0) for p, shape in parts
    )


def binomial_statistics(successes: Floats, trials: Floats, share: float) -> Floats:
    """What each count adds to the totals."""
    failures = trials - successes
    return np.array([successes, share * trials, failures, (1 - share) * trials, trials, trials])


def binomial_score(successes: Floats, trials: Floats, a: float, b: float) -> BinomialScore:
    share = reference_share(successes, trials)
    totals = (np.append(0.0, np.cumsum(each)) for each in (successes, trials))
    return binomial_prior(a, b, share).with_totals(
        binomial_statistics(next(totals), next(totals), share)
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
