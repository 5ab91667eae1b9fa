"""`detect` with one of the zoo's PyMC models as it stands. Only this path imports PyMC."""

import inspect
from collections.abc import Mapping

import pandas as pd
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.inference.exact import exact
from cpzoo.inference.fit import fit
from cpzoo.models import FAMILIES
from cpzoo.programs.conjugate import is_large
from cpzoo.programs.family import family_of
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary


def build(name: str, y: pd.Series, given: Mapping[str, object]) -> pm.Model:
    """Return the model of this name, with those of the arguments that are not None."""
    known = [family.name for family in FAMILIES.values() if family.for_detect]
    if name not in known:
        raise ValueError(f"model must be one of {known}; got {name!r}.")
    builder = FAMILIES[name].build
    given = {key: value for key, value in given.items() if value is not None}
    if name == "binomial" and "trials" not in given:
        raise ValueError("The binomial model needs trials= or --trials.")
    if name == "segmented" and given.keys() & {"exposure", "trials"}:
        given["likelihood"] = "binomial" if "trials" in given else "negative_binomial"
    if unknown := set(given) - set(inspect.signature(builder).parameters):
        raise ValueError(f"The {name} model takes no {min(unknown)}.")
    return builder(y, **given)


def answer(
    model: pm.Model,
    approximate: bool | None,
    seed: RandomSeed,
    progressbar: bool,
    sampling: Mapping,
) -> Summary:
    """Return the exact summary if there is one, and otherwise that of a fit."""
    large = is_large(len(model.coords["time"]), len(model.coords["regime"]) - 1)
    summary: Summary
    if family_of(model).conjugate and not (large if approximate is None else approximate):
        summary = exact(model, progressbar=progressbar)
    else:
        summary = summarize(
            fit(
                model,
                random_seed=seed,
                progressbar=progressbar,
                approximate=approximate,
                **sampling,
            )
        )
    summary.model = model
    return summary
