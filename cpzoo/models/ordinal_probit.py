"""Binary or ordered responses, whose probit level jumps at an unknown number of times.

Lam, Jin, Jiang and Yin, "A variable selection approach to multiple change-points detection with
ordinal data". Each position is a change with the same small probability, independently.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable
from scipy.special import ndtr, softmax

from cpzoo.data.categories import as_categories, category_scores
from cpzoo.data.options import uniform_number
from cpzoo.data.series import require_observations
from cpzoo.data.types import SeriesLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.changepoints import check_room
from cpzoo.distributions.types import Priors
from cpzoo.models._priors import declare, merge_priors
from cpzoo.models.declare import declare_changepoints, length, new_model, observe
from cpzoo.models.draws import across, over_time
from cpzoo.models.rebuild import rebuildable
from cpzoo.programs.family import Draws, Effect, Family
from cpzoo.programs.ordinal import OrdinalProgram
from cpzoo.samplers import AutomaticGeneric
from cpzoo.samplers.plan import default_steps


@rebuildable
def ordinal_probit(
    y: SeriesLike,
    *,
    expected_changes: float | None = 5,
    changepoints: int | tuple[int, int] | None = None,
    min_segment: int = 1,
    categories: Sequence | np.ndarray | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Ordered categories, with any number of changes in how high they tend to be.

    Parameters
    ----------
    y : series
        Integers, booleans or an ordered `pd.Categorical`. NaN marks a missing value.
    expected_changes : float or None
        Each position is a change with probability ``expected_changes / n``. With None, the prior
        is uniform on the number of changes instead.
    changepoints : int or (int, int), optional
        Exactly so many changes, or the fewest and the cap. The default cap is far out in the
        prior's tail.
    min_segment : int
        Fewest times in a regime.
    categories : list, optional
        All categories from lowest to highest. For integers the default is every whole number from
        the least to the greatest, seen or not.
    priors : dict, optional
        PyMC distributions for "jump" and "log_gap", the log distance between neighbouring
        cutpoints. Normals keep the compiled sampler.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = [0, 1, 0, 0] * 5 + [3, 2, 3, 3] * 5
    >>> model = cz.models.ordinal_probit(y, changepoints=(0, 1))
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> cz.summarize(idata).changepoints["m"].tolist()
    [20]
    """
    codes, levels = as_categories(y, categories)
    require_observations(codes, 3)
    number = _number(len(codes), expected_changes, changepoints, min_segment)
    priors = merge_priors({"jump": pm.Normal.dist(0, 5), "log_gap": pm.Normal.dist(0, 10)}, priors)
    labels = [str(level) for level in levels]
    coords = {"category": labels, "cutpoint": [f"{a}|{b}" for a, b in pairwise(labels)]}

    with new_model(codes, number, **coords) as model:
        pm.Data("scores", category_scores(levels), dims="category")
        if codes.isna().any():  # nothing else would carry the missing times' labels into a result
            pm.Data("missing", codes.isna().to_numpy(dtype=int), dims="time")

        m = declare_changepoints(number, min_segment)
        level = pm.Deterministic(
            "level", declare("jump", priors["jump"], ("regime",)).cumsum(), dims="regime"
        )
        cutpoints = pt.zeros(1)
        if len(levels) > 2:
            model.add_coord("inner_category", labels[1:-1])
            gaps = pt.exp(declare("log_gap", priors["log_gap"], ("inner_category",)))
            cutpoints = pt.concatenate([cutpoints, gaps.cumsum()])
        cutpoints = pm.Deterministic("cutpoints", cutpoints, dims="cutpoint")

        below = pt.erfc((level[:, None] - cutpoints) / np.sqrt(2)) / 2
        ends = np.zeros((len(number), 1))
        shares = pt.diff(pt.concatenate([ends, below, ends + 1], axis=1), axis=1)
        observe(pm.Categorical, codes, "codes", p=by_regime(shares, m, length()))
    return FAMILY.sign(model)


def _number(n: int, expected: float | None, changepoints: Any, min_segment: int) -> np.ndarray:
    if expected is not None and not 0 < expected < n:
        raise ValueError(f"expected_changes must lie between 0 and len(y) = {n}; got {expected}.")
    if changepoints is None:
        cap = 5 if expected is None else int(scipy.stats.binom.isf(1e-6, n - 1, expected / n)) + 1
        changepoints = (0, max(min(cap, n // max(min_segment, 1) - 1), 1))
    number = uniform_number(changepoints)
    check_room(n, number, min_segment)
    if expected is None:
        return number
    weights = scipy.stats.binom.logpmf(np.arange(len(number)), n - 1, expected / n)
    return softmax(np.where(number > 0, weights, -np.inf))


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    return (
        [AutomaticGeneric(model=model)]
        if method == "paper"
        else default_steps(model, method, for_nuts)
    )


def category_shares(draws: Draws) -> np.ndarray:
    """(draw, regime, category): the probability of each category."""
    below = ndtr(draws["cutpoints"][:, None] - draws["level"][..., None])
    return np.diff(below, prepend=0, append=1, axis=-1)


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    shares, scores = category_shares(draws), draws["scores"]
    mean = shares @ scores
    variance = (shares * (scores - mean[..., None]) ** 2).sum(axis=-1)
    changepoints, n = draws["changepoints"], len(draws["y"])
    return over_time(mean, changepoints, n), over_time(variance, changepoints, n)


def _log_likelihood(draws: Draws) -> np.ndarray:
    y, shares = draws["y"], np.moveaxis(category_shares(draws), -1, 0)
    terms = np.full((len(draws["level"]), len(y)), np.nan)
    for score, share in zip(draws["scores"], shares, strict=True):
        terms[:, y == score] = np.log(
            over_time(share, draws["changepoints"], len(y))[:, y == score]
        )
    return terms


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    last = (draws["changepoints"] < len(draws["y"])).sum(axis=1, keepdims=True)
    level = np.take_along_axis(draws["level"], last, 1) + np.cumsum(
        future["jump"] * future["begins"], 1
    )
    return draws["scores"][
        (rng.normal(level)[..., None] > draws["cutpoints"][:, None]).sum(axis=-1)
    ]


def _effects(draws: Draws, names: list[str]) -> list[Effect]:
    return [across("level", "mean score", category_shares(draws) @ draws["scores"])]


FAMILY = Family(
    build=ordinal_probit,
    title="ordered categories with a probit link",
    program=OrdinalProgram,
    steps=_steps,
    moments=_moments,
    log_likelihood=_log_likelihood,
    forecast=_forecast,
    effects=_effects,
    hidden=("jump", "log_gap"),
)
