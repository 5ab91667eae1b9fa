"""Choosing a model for a series, and saying why."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

from cpzoo.data.categories import as_categories
from cpzoo.data.covariates import design_matrix
from cpzoo.data.labels import label_text, warn_if_uneven
from cpzoo.data.series import as_counts, as_exposure, as_numbers, check_scale, require_observations
from cpzoo.detection.candidates import Candidate
from cpzoo.detection.evidence import count_candidates, gaussian_candidates
from cpzoo.detection.screening import Cycle, find_cycles, lone_outliers
from cpzoo.errors import CpzooWarning, DataWarning, warn
from cpzoo.programs.negative_binomial import LARGEST_COUNT

BINARY, ORDERED, COUNTS, MEASURED = "binary values", "ordered categories", "counts", "measurements"


class Choice(NamedTuple):
    model: pm.Model
    notes: list[str]
    logarithm: bool = False


def choose(given: pd.Series, covariates: Any, exposure: Any, most: int) -> Choice:
    kind, y = _kind(given, exposure)
    require_observations(y, 6)
    warn_if_uneven(y.index)
    covariates = None if covariates is None else design_matrix(covariates, y).iloc[:, 1:]
    exposure = None if exposure is None else as_exposure(exposure, y)

    steady, notes = _steadied(kind, y, covariates, exposure), []
    cycles = find_cycles(steady)
    if kind in (COUNTS, MEASURED):
        outliers = lone_outliers(steady, cycles, least_noise=0.5 if kind == COUNTS else 0.0)
        notes += _outlier_note(y.index[outliers])
        y = y.mask(outliers)

    ranked = _ranked(kind, y, covariates, exposure, cycles, most)
    if kind in (COUNTS, MEASURED):
        best, reason = ranked[0], _by_evidence(y, ranked)
    else:
        best, reason = _for_categories(ranked[0], most, adjusted=covariates is not None)
        y = given if best.model == "ordinal_probit" else y
    if (kind, best.model) == (COUNTS, "autoregression"):
        kind = "whole-number measurements"
    notes.insert(0, f"Read as {kind}. Chose {best}: {reason}. To override, pass model= or --model.")
    if best.logarithm:
        notes.append("Estimates are of the logarithm of the series.")
    return Choice(best.build(y, covariates, exposure), notes, best.logarithm)


def _kind(y: pd.Series, exposure: Any) -> tuple[str, pd.Series]:
    """What sort of values these are, and the series as numbers."""
    if exposure is not None:
        return COUNTS, as_counts(y)
    inferred = pd.api.types.infer_dtype(y, skipna=True)
    if inferred in ("categorical", "boolean") or (inferred == "string" and y.nunique() == 2):
        codes, levels = as_categories(y)
        return BINARY if len(levels) == 2 else ORDERED, codes
    y = check_scale(as_numbers(y))
    if (y % 1 > 0).any() or y.min() < 0 or y.max() > LARGEST_COUNT:
        return MEASURED, y
    return BINARY if set(y.dropna()) == {0, 1} else COUNTS, y


def _steadied(kind: str, y: pd.Series, covariates: Any, exposure: Any) -> pd.Series:
    """The series with even noise and without the covariates' effects, for screening."""
    if kind != MEASURED:  # square roots give counts a noise of about one half at every level
        y = np.sqrt(y / (1 if exposure is None else exposure / exposure.mean()) + 3 / 8)
    if covariates is None:
        return y
    design = np.column_stack([np.ones(len(y)), covariates])
    return y - design @ np.linalg.lstsq(design[y.notna()], y.dropna())[0]


def _outlier_note(labels: pd.Index) -> list[str]:
    if labels.empty:
        return []
    shown = ", ".join(map(label_text, labels[:5]))
    more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
    return [f"Set aside as lone outliers: the series at {shown}{more}."]


def _ranked(
    kind: str, y: pd.Series, covariates: Any, exposure: Any, cycles: list[Cycle], most: int
) -> list[Candidate]:
    found: list[Candidate] = []
    # A density stands for the probability of a whole number only if it spreads over several.
    coarse = kind != MEASURED and (y.nunique() < 8 or y.median() < 5)
    plain_counts = kind == COUNTS and exposure is None and covariates is None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CpzooWarning)  # about models that will not be used
        if exposure is None and not coarse:
            found += gaussian_candidates(y, covariates, cycles, most)
        if kind != MEASURED:
            ordered = plain_counts and 0 < y.max() - y.min() <= 10
            found += count_candidates(y, covariates, exposure, cycles, most, ordered)
    found = [candidate for candidate in found if np.isfinite(candidate.log_evidence)]
    if not found:
        raise ValueError("No model could be fitted to y. Are its values extremely large or small?")
    return sorted(found, key=lambda candidate: -candidate.log_weight(y))


def _by_evidence(y: pd.Series, ranked: list[Candidate]) -> str:
    """Why the first one won. Warns if the others would have answered differently."""
    weights = np.array([candidate.log_weight(y) for candidate in ranked])
    overall = softmax(weights) @ [candidate.p_change for candidate in ranked]
    if abs(overall - ranked[0].p_change) > 0.25:
        warn(
            "The answer depends on the model: averaged over all that were tried, the probability "
            f"of a change is about {overall:.1f}.",
            DataWarning,
        )
    if len(ranked) == 1:
        return "no other suits so short a series"
    rival = next((i for i, other in enumerate(ranked) if other.model != ranked[0].model), 1)
    return (
        f"it has the best evidence of {len(ranked)} tried, "
        f"by {weights[0] - weights[rival]:.1f} on the log scale over {ranked[rival]}"
    )


def _for_categories(best: Candidate, most: int, adjusted: bool) -> tuple[Candidate, str]:
    """The ordinal model, unless the codes show structure that only the count models can take."""
    if adjusted or best.degree or best.cycles or best.model == "latent_poisson":
        return best, "the ordinal model has no trend, cycle, memory or covariates"
    ordinal = replace(best, model="ordinal_probit", most=min(most, best.changes + 5))
    return ordinal, "it is the model for such values"
