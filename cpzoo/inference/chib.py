"""The marginal likelihood from Gibbs output."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import scipy
from scipy.special import betaln, logsumexp

from cpzoo.data.types import RandomSeed
from cpzoo.errors import UnsupportedModelError
from cpzoo.interrupts import interruptible
from cpzoo.kernels.hidden_markov import filter_forward, poisson_emission
from cpzoo.kernels.poisson_score import log_likelihood
from cpzoo.programs.hidden_markov import ChibChain, ChibProgram
from cpzoo.programs.poisson import log_gamma_density
from cpzoo.samplers.plan import check_request

_BATCHES = 25


class Estimate(NamedTuple):
    log_evidence: float
    standard_error: float


@interruptible()
def chib_evidence(
    model: pm.Model, *, draws: int = 20_000, random_seed: RandomSeed = None
) -> Estimate:
    """Chib's (1995) estimate of log p(y) for `cpzoo.models.hidden_markov_poisson`.

    At any point, the evidence is likelihood times prior over posterior. The posterior density of
    the rates is averaged over one run of Chib's sampler, and that of the staying probabilities
    over a second run with the rates held. If the sampler misses a mode, the estimate is too low
    and its error too small; `cpzoo.exact` gives the same quantity exactly.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.hidden_markov_poisson(cz.datasets.load("coal")["disasters"])
    >>> estimate = cz.chib_evidence(model, draws=2000, random_seed=1)
    >>> exact = cz.exact(model, progressbar=False)
    >>> print(round(estimate.log_evidence), round(exact.log_evidence))
    -179 -179
    """
    if draws < 20 * _BATCHES:
        raise ValueError(f"draws must be at least {20 * _BATCHES}; got {draws}.")
    try:
        sampler = ChibProgram(check_request(model, "paper"))
        sampler.confirm()
    except UnsupportedModelError as reason:
        raise UnsupportedModelError(f"Chib's method does not apply, as {reason}.") from None
    program, rng = sampler.exact, pm.util.get_random_generator(random_seed)

    def run(chain: ChibChain) -> dict[str, np.ndarray]:
        chain.advance(draws // 10, 1, True)
        return chain.advance(draws, 1, False)[0]

    first = run(ChibChain(program, rng, program.random_point(rng)))
    rate, stay = np.median(first["rate"], axis=0), np.median(first["stay"], axis=0)
    shapes, rates = program.updated(*program.spans(first["changepoints"]))
    second = run(ChibChain(program, rng, {"rate": rate, "stay": stay}, hold_rate=True))
    ordinates = [
        scipy.stats.gamma.logpdf(rate, shapes, scale=1 / rates).sum(axis=1),
        program.stay_given(np.diff(second["changepoints"], prepend=0)).logpdf(stay).sum(axis=1),
    ]

    counts, exposure = program.counts, program.exposure
    emission = poisson_emission(counts, exposure, rate)
    # Taken relative to the first regime, whose own likelihood has all the constants.
    likelihood = filter_forward(emission - emission[:, :1], stay)[-1, -1]
    likelihood += log_likelihood(counts, rate[0] * exposure)
    prior = log_gamma_density(rate, program.shape, program.rate)
    prior += np.sum((program.a - 1) * np.log(stay) + (program.b - 1) * np.log1p(-stay))
    prior -= len(stay) * betaln(program.a, program.b)
    means = [logsumexp(terms) - np.log(draws) for terms in ordinates]
    variance = sum(
        np.var([batch.mean() for batch in np.array_split(np.exp(terms - mean), _BATCHES)], ddof=1)
        for terms, mean in zip(ordinates, means, strict=True)
    )
    return Estimate(float(likelihood + prior - sum(means)), float(np.sqrt(variance / _BATCHES)))
