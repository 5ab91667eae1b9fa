"""From a series to a summary in one call."""

import inspect
import warnings
from typing import Any, TypedDict, Unpack

import pandas as pd
import pymc as pm

from cpzoo.data.series import one_column
from cpzoo.data.types import RandomSeed, SeriesLike, TableLike
from cpzoo.detection.choice import Choice, choose
from cpzoo.errors import DataWarning, warn
from cpzoo.inference.exact import exact
from cpzoo.inference.fit import fit
from cpzoo.interrupts import interruptible
from cpzoo.models import FAMILIES
from cpzoo.programs.conjugate import LONGEST
from cpzoo.programs.family import family_of
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary


class Sampling(TypedDict, total=False):
    """The arguments that go on to `cpzoo.fit`."""

    method: str
    draws: int
    tune: int
    chains: int
    cores: int
    thin: int


@interruptible()
def detect(
    y: SeriesLike,
    covariates: TableLike | None = None,
    *,
    model: str | None = None,
    exposure: SeriesLike | float | None = None,
    max_changes: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **sampling: Unpack[Sampling],
) -> Summary:
    """Did this series change, when, and how sure are we?

    The model is chosen by its evidence, so that overdispersion, autocorrelation, a trend, a cycle
    or a lone outlier is not taken for a change. The summary says what was chosen, and why.

    Parameters
    ----------
    y : series
        Counts, measurements, booleans or an ordered `pd.Categorical`.
    covariates, exposure
        As for the models. An exposure declares that y holds counts.
    model : str, optional
        Use this one of `cpzoo.models` as it stands, with no choice and no screening.
    max_changes : int, optional
        The cap on the number of changes; by default 20, or the named model's own.
    random_seed, progressbar, **sampling
        Passed to `cpzoo.fit`, unless the answer is exact.

    Returns
    -------
    Summary
        Its ``idata`` and ``model`` hold the draws and the PyMC model.
    """
    y = one_column(y, "y")
    if len(y) > LONGEST:
        raise ValueError(
            f"y has {len(y):,} values, and detect takes {LONGEST:,}. Aggregate it, or cut it up."
        )
    if max_changes is not None and not 1 <= max_changes <= 100:
        raise ValueError(f"max_changes must be from 1 to 100; got {max_changes}.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        if model is None:
            choice = choose(y, covariates, exposure, max_changes or 20)
        else:
            choice = Choice(_named(model, y, covariates, exposure, max_changes), [])
    doubts = list(dict.fromkeys(str(w.message) for w in caught if w.category is DataWarning))
    for doubt in doubts:
        warn(doubt, DataWarning)
    if family_of(choice.model).conjugate:
        summary: Summary = exact(choice.model, progressbar=progressbar)
    else:
        idata = fit(choice.model, random_seed=random_seed, progressbar=progressbar, **sampling)
        summary = summarize(idata)
    if choice.logarithm:
        summary.idata.posterior.attrs["cpzoo_logarithm"] = 1
    summary.model = choice.model
    summary.y = summary.y.rename(f"log {y.name or 'y'}" if choice.logarithm else y.name)
    summary.notes, summary.warnings = choice.notes + summary.notes, doubts + summary.warnings
    return summary


def _named(name: str, y: pd.Series, covariates: Any, exposure: Any, most: int | None) -> pm.Model:
    known = [family.name for family in FAMILIES.values() if family.for_detect]
    if name not in known:
        raise ValueError(f"model must be one of {known}; got {name!r}.")
    builder = FAMILIES[name].build
    given = {"covariates": covariates, "exposure": exposure, "changepoints": most and (0, most)}
    given = {key: value for key, value in given.items() if value is not None}
    if unknown := set(given) - set(inspect.signature(builder).parameters):
        raise ValueError(f"The {name} model takes no {unknown.pop()}.")
    return builder(y, **given)
