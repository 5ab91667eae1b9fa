"""Answers without sampling, for conjugate models."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo._compat import Result
from cpzoo.data.types import RandomSeed
from cpzoo.engine.placements import log_placements
from cpzoo.errors import UnsupportedModelError
from cpzoo.inference.independent import as_chains
from cpzoo.inference.progress import reporting
from cpzoo.interrupts import interruptible
from cpzoo.kernels.segmentation import Segmentation, normalize
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.family import family_of
from cpzoo.programs.poisson import PoissonProgram
from cpzoo.results.exact_summary import ExactSummary, Solution
from cpzoo.results.report import check_level
from cpzoo.samplers.plan import check_request

#: The Gamma shape that each improper prior is the limit of.
_IMPROPER = {"jeffreys": 0.5, "1/rate": 0.0}


@interruptible()
def exact(
    model: pm.Model | None = None,
    fraction: float | str | None = None,
    *,
    prior: str | None = None,
    level: float = 0.95,
    progressbar: bool = True,
) -> ExactSummary:
    """The posterior of a conjugate model, summed over every placement of its changes.

    Parameters
    ----------
    model : pm.Model
        A conjugate model of the zoo, unaltered.
    fraction : float or "minimal", optional
        For `cpzoo.models.poisson`: use fractional Bayes factors (O'Hagan 1995), which spend this
        share of the likelihood on making an improper prior proper. "minimal" is (r + 1) / n for
        r changes.
    prior : "jeffreys" or "1/rate", optional
        For `cpzoo.models.poisson`: an improper prior in place of the model's own. It needs a fixed
        number of changes or a ``fraction``. With a fraction, the default is "jeffreys".
    level : float
        Probability of the credible intervals.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> result = cz.exact(cz.models.poisson(y), progressbar=False)
    >>> print(result.location.idxmax(), round(result.location.max(), 2))  # the likeliest year
    1892 0.24
    >>> print(round(result.posterior("rate", regime=0).mean(), 1))
    3.1
    """
    check_level(level)
    program = _conjugate(model)
    solution = _solve(program, fraction, prior, progressbar)

    known = {} if solution.log_evidence is None else {"log_evidence": solution.log_evidence}

    def draw(size: int, random_seed: RandomSeed) -> Result:
        rng = pm.util.get_random_generator(random_seed)
        changes = rng.choice(len(solution.number), 4 * size, p=solution.number)
        placements = np.full((len(changes), max(program.placement.most, 1)), program.placement.n)
        for part, numbers in solution.groups().items():
            chosen = np.isin(changes, list(numbers))
            placements[chosen, : max(part.most, 1)] = part.draw(rng, changes[chosen])
        return as_chains(program, program.complete(rng, placements), 4, known)

    with reporting(list(solution.groups()), progressbar):
        return ExactSummary(program, solution, draw, level)


@interruptible()
def fraction_sensitivity(model: pm.Model, fractions: Iterable[float] | None = None) -> pd.DataFrame:
    """How the posterior of the number of changes depends on the fraction: a row for each.

    The default runs from 2 / n, the least for one change, to 1, which leaves the prior as it was.
    Call ``.plot(logx=True)`` on the result for the curves.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.poisson([4, 6, 3, 7, 5, 4, 1, 2, 0, 1, 3, 0, 1])
    >>> table = cz.fraction_sensitivity(model, [0.2, 0.5, 1])
    >>> table[1].round(2).tolist()  # the probability of one change
    [0.98, 0.9, 0.5]
    """
    program = _conjugate(model)
    if fractions is None:
        fractions = np.geomspace(min(2 / program.placement.n, 1), 1, 30)
    rows = {b: _solve(program, b, None, False).number for b in fractions}
    return pd.DataFrame(rows).T.rename_axis(index="fraction", columns="changes")


def _conjugate(model: pm.Model | None) -> ConjugateProgram:
    program = conjugate_program(model, "There is no exact answer, as {}; use cz.fit.")
    program.check_size()
    return program


def conjugate_program(model: pm.Model | None, refusal: str) -> ConjugateProgram:
    """The confirmed program. Failing that, the refusal is raised with the reason in it."""
    model = check_request(model, "auto")
    try:
        program = family_of(model).program(model, method="auto")
        if not isinstance(program, ConjugateProgram):
            raise UnsupportedModelError(f"{family_of(model).name} is not conjugate")
        program.confirm()
    except UnsupportedModelError as reason:
        raise UnsupportedModelError(refusal.format(reason)) from None
    return program


def _solve(
    program: ConjugateProgram, fraction: Any, prior: str | None, progressbar: bool
) -> Solution:
    placement = program.placement
    allowed = np.flatnonzero(program.log_weight > -np.inf).tolist()
    if fraction is None and prior is None:
        parts, how = dict.fromkeys(allowed, program.segmentation), ""
    else:
        parts, how = _improper_parts(program, allowed, fraction, prior or "jeffreys")
    with reporting(list(set(parts.values())), progressbar):
        # Each is taken against no change under its own fraction.
        gains = {k: part.log_totals[k] - part.log_totals[0] for k, part in parts.items()}
    log_weights = np.full(placement.most + 1, -np.inf)
    log_weights[allowed] = program.log_weight[allowed] + list(gains.values())
    if not np.isfinite(log_weights.max()):
        raise ValueError(
            f"No placement of the changes makes the {prior} prior proper on these data."
        )
    factors = {
        k: gain - log_placements(placement.n, k, placement.min_segment) for k, gain in gains.items()
    }
    if len(program.rules.log_duration):
        factors = gains
    evidence = None if how else program.number()[1]
    return Solution(parts, normalize(log_weights)[0], factors, evidence, how)


def _improper_parts(
    program: ConjugateProgram, allowed: list[int], fraction: Any, prior: str
) -> tuple[dict[int, Segmentation], str]:
    """Put an improper prior in the program; the recursion for each number, and a description."""
    if type(program) is not PoissonProgram:
        raise ValueError("fraction and prior are for cz.models.poisson only.")
    if prior not in _IMPROPER:
        raise ValueError(f"prior must be one of {list(_IMPROPER)}; got {prior!r}.")
    program.shape, program.rate = _IMPROPER[prior], 0.0
    how = f" under the {prior.replace('j', 'J')} prior"
    if fraction is None:
        if len(allowed) > 1:
            raise ValueError(
                f"Under the improper {prior} prior, the Bayes factor between numbers of changes is "
                'undefined. Pass fraction="minimal" or a number, or fix the number of changes.'
            )
        how += ", leaving out placements where a regime's posterior would be improper"
        return {allowed[0]: Segmentation(program.score(), program.rules, allowed[0])}, how
    if prior != "jeffreys" and not program.counts[program.exposure > 0].all():
        raise ValueError("A fraction cannot make the 1/rate prior proper where a count is 0.")
    if fraction == "minimal":
        seen = np.count_nonzero(program.exposure)
        scores = {k: program.score(min((k + 1) / seen, 1.0)) for k in allowed}
        parts = {k: Segmentation(score, program.rules, k) for k, score in scores.items()}
        return parts, f"{how}, with fractional Bayes factors (b = (r + 1) / n)"
    if not (isinstance(fraction, Real) and 0 < float(fraction) <= 1):
        raise ValueError(f'fraction must be "minimal" or a number in (0, 1]; got {fraction!r}.')
    shared = Segmentation(program.score(float(fraction)), program.rules, allowed[-1])
    return dict.fromkeys(
        allowed, shared
    ), f"{how}, with fractional Bayes factors (b = {fraction:.4g})"
