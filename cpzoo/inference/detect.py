"""From a series to a summary in one call."""

import inspect
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

from cpzoo import models
from cpzoo.data.categories import as_categories
from cpzoo.data.covariates import design_matrix
from cpzoo.data.labels import label_text, warn_if_uneven
from cpzoo.data.series import as_counts, as_exposure, as_numbers, one_column, require_observations
from cpzoo.errors import CpzooWarning, DataWarning, warn
from cpzoo.inference.candidates import Candidate, count_candidates, gaussian_candidates
from cpzoo.inference.exact import exact
from cpzoo.inference.fit import fit
from cpzoo.inference.screening import find_cycles, lone_outliers
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary
from cpzoo.samplers.conjugate import LONGEST
from cpzoo.samplers.negative_binomial_program import LARGEST_COUNT
from cpzoo.samplers.recipes import recipe_for

#: The models that need nothing but the series, and whether `exact` can solve each.
_BY_NAME = {
    "autoregression": True,
    "poisson": True,
    "hidden_markov_poisson": True,
    "negative_binomial": False,
    "latent_poisson": False,
    "ordinal_probit": False,
}


def detect(
    y: Any,
    covariates: Any = None,
    *,
    model: str | None = None,
    exposure: Any = None,
    max_changes: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    **sampling: Any,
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
            built, notes = _choose(y, covariates, exposure, max_changes or 20)
        else:
            built, notes = _named(model, y, covariates, exposure, max_changes), []
    doubts = list(dict.fromkeys(str(w.message) for w in caught if w.category is DataWarning))
    for doubt in doubts:
        warn(doubt, DataWarning)
    if _BY_NAME[recipe_for(built).name]:
        summary: Summary = exact(built, progressbar=progressbar)
    else:
        summary = summarize(
            fit(built, random_seed=random_seed, progressbar=progressbar, **sampling)
        )
    logged = any(note.startswith("Estimates are of the logarithm") for note in notes)
    summary.model, summary.y = built, summary.y.rename(f"log {y.name or 'y'}" if logged else y.name)
    summary.notes, summary.warnings = notes + summary.notes, doubts + summary.warnings
    return summary


def _named(name: str, y: pd.Series, covariates: Any, exposure: Any, most: int | None) -> pm.Model:
    if name not in _BY_NAME:
        raise ValueError(f"model must be one of {list(_BY_NAME)}; got {name!r}.")
    builder = getattr(models, name)
    given = {"covariates": covariates, "exposure": exposure, "changepoints": most and (0, most)}
    given = {key: value for key, value in given.items() if value is not None}
    if unknown := set(given) - set(inspect.signature(builder).parameters):
        raise ValueError(f"The {name} model takes no {unknown.pop()}.")
    return builder(y, **given)


def _kind(y: pd.Series, exposure: Any) -> tuple[str, pd.Series]:
    """What sort of values these are, and the series as numbers."""
    if exposure is not None:
        return "counts", as_counts(y)
    inferred = pd.api.types.infer_dtype(y, skipna=True)
    if inferred in ("categorical", "boolean") or (inferred == "string" and y.nunique() == 2):
        codes, levels = as_categories(y)
        return "binary values" if len(levels) == 2 else "ordered categories", codes
    y = as_numbers(y)
    whole = not (y % 1 > 0).any()
    if whole and set(y.dropna()) == {0, 1}:
        return "binary values", y
    counts = whole and y.min() >= 0 and y.max() <= LARGEST_COUNT
    return "counts" if counts else "measurements", y


def _choose(
    given: pd.Series, covariates: Any, exposure: Any, most: int
) -> tuple[pm.Model, list[str]]:
    (kind, y), notes = _kind(given, exposure), []
    require_observations(y, 6)
    warn_if_uneven(y.index)
    covariates = None if covariates is None else design_matrix(covariates, y).iloc[:, 1:]
    exposure = None if exposure is None else as_exposure(exposure, y)
    categorical = kind in ("binary values", "ordered categories")

    # Square roots give counts about the same noise, one half, at every level.
    steady = (
        y
        if kind == "measurements"
        else np.sqrt(y / (1 if exposure is None else exposure / exposure.mean()) + 3 / 8)
    )
    if covariates is not None:
        design = np.column_stack([np.ones(len(y)), covariates])
        steady = steady - design @ np.linalg.lstsq(design[y.notna()], steady.dropna())[0]
    cycles = find_cycles(steady)
    if (
        not categorical
        and (outliers := lone_outliers(steady, cycles, 0.5 * (kind == "counts"))).any()
    ):
        shown = ", ".join(map(label_text, y.index[outliers][:5])) + ", ..." * int(
            outliers.sum() > 5
        )
        notes.append(f"Set aside as lone outliers: the {outliers.sum()} value(s) at {shown}.")
        y = y.mask(outliers)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CpzooWarning)  # about models that will not be used
        candidates = _candidates(kind, y, covariates, exposure, cycles, most)
    ranked = sorted(candidates, key=lambda c: -c.log_weight(y))
    best = ranked[0]
    if categorical:
        best, reason = _for_categories(y, ranked, most, covariates is not None)
    else:
        reason = f"it has the best evidence of {len(ranked)} tried"
        if rival := next((c for c in ranked if c.model != best.model), None) or next(
            iter(ranked[1:]), None
        ):
            lead = best.log_weight(y) - rival.log_weight(y)
            reason += f", by {lead:.1f} on the log scale over {rival}"
    kind = (
        "whole-number measurements" if (kind, best.model) == ("counts", "autoregression") else kind
    )
    notes.insert(0, f"Read as {kind}. Chose {best}: {reason}. To override, pass model= or --model.")
    if best.logarithm:
        notes.append("Estimates are of the logarithm of the series.")
    overall = softmax([c.log_weight(y) for c in ranked]) @ [c.p_change for c in ranked]
    if not categorical and abs(overall - best.p_change) > 0.25:
        warn(
            "The answer depends on the model: averaged over all that were tried, the probability "
            f"of a change is about {overall:.1f}.",
            DataWarning,
        )
    series = given if categorical and best.model == "ordinal_probit" else y
    return best.build(series, covariates, exposure), notes


def _candidates(
    kind: str, y: pd.Series, covariates: Any, exposure: Any, cycles: list, most: int
) -> list[Candidate]:
    found: list[Candidate] = []
    # A density stands for the probability of a whole number only if it spreads over several.
    coarse = kind != "measurements" and (y.nunique() < 8 or y.median() < 5)
    if exposure is None and not coarse:
        found += gaussian_candidates(y, covariates, cycles, most)
    if kind != "measurements":
        ordered = (
            kind == "counts"
            and exposure is None
            and covariates is None
            and 0 < y.max() - y.min() <= 10
        )
        found += count_candidates(y, covariates, exposure, cycles, most, ordered)
    return [candidate for candidate in found if np.isfinite(candidate.log_evidence)]


def _for_categories(
    y: pd.Series, ranked: list[Candidate], most: int, adjusted: bool
) -> tuple[Candidate, str]:
    """The ordinal model, unless the codes show structure that only the count models can take."""
    best = ranked[0]
    if adjusted or best.degree or best.cycles or best.model == "latent_poisson":
        return best, "the ordinal model has no trend, cycle, memory or covariates"
    return replace(
        Candidate("ordinal_probit"), most=min(most, best.changes + 5)
    ), "it is the model for such values"
