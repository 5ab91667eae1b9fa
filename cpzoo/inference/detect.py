"""From a series to a summary in one call."""

from typing import Any

from cpzoo import models
from cpzoo.inference.fit import fit
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary


def detect(
    y: Any,
    covariates: Any = None,
    *,
    model: str = "latent_poisson",
    exposure: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Summary:
    """Did this series change, when, and how sure are we?

    Parameters
    ----------
    y, covariates, exposure
        As for `cpzoo.models.latent_poisson`.
    model : str
        The name of one of `cpzoo.models`.
    random_seed, progressbar, **sampling
        Passed to `cpzoo.fit`.

    Returns
    -------
    Summary
        Its ``idata`` and ``model`` hold the draws and the PyMC model.
    """
    if model not in models.__all__:
        raise ValueError(f"model must be one of {models.__all__}; got {model!r}.")
    given = {"covariates": covariates, "exposure": exposure}
    built = getattr(models, model)(y, **{k: v for k, v in given.items() if v is not None})
    summary = summarize(fit(built, random_seed=random_seed, progressbar=progressbar, **sampling))
    summary.model, summary.y = built, summary.y.rename(getattr(y, "name", None))
    return summary
