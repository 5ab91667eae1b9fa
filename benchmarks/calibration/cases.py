"""The models under test. No prior here depends on the series, as calibration requires.

The series are short and the priors moderate, so that the number of changes is often in doubt.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.engine.likelihoods import LIKELIHOODS

N = 40
TIMES = np.arange(N)
#: Stands in for the series in the model that is simulated from. Two values are missing.
SERIES = pd.Series(TIMES % 4, dtype=float).mask(np.isin(TIMES, [7, 25]))
PROCESS = pd.Series(np.sin(TIMES)).where(TIMES % 3 == 1)
COVARIATE, EXPOSURE = np.cos(TIMES), 1 + TIMES % 3 / 2
TRIALS = 10 + TIMES % 7
#: Uneven and repeated, and already in the order into which the model sorts its rows.
DOSES = (TIMES // 4) ** 1.6


@dataclass(frozen=True)
class Case:
    build: Callable[[Any], pm.Model]
    placeholder: Any
    #: The model that is fitted, if it is not the one that is simulated from.
    fitted: Callable[[Any], pm.Model] | None = None
    #: A slower model is fitted to fewer series, by this factor.
    fewer: int = 1


def _process_priors() -> dict:
    return {"alpha": pm.Uniform.dist(-0.9, 0.9), "tau": pm.Gamma.dist(4, 0.6)}


def _count_priors() -> dict:
    return {"beta": pm.Normal.dist([1.5, 0], [0.4, 0.2])}


def poisson(y: pd.Series, spread: float = 1) -> pm.Model:
    priors = {"rate": pm.Gamma.dist(6 / spread**2, 2 / spread**2)}
    return cz.models.poisson(y, exposure=EXPOSURE, changepoints=(0, 3), priors=priors)


def hidden_markov_poisson(y: pd.Series) -> pm.Model:
    priors = {"rate": pm.Gamma.dist(3, 1), "stay": pm.Beta.dist(8, 1)}
    return cz.models.hidden_markov_poisson(y, exposure=EXPOSURE, changepoints=2, priors=priors)


def multipath_poisson(y: pd.DataFrame) -> pm.Model:
    return cz.models.multipath_poisson(
        y, allow_no_change=True, priors={"theta": pm.Gamma.dist(4, 8)}
    )


def negative_binomial(y: pd.Series) -> pm.Model:
    priors = _count_priors() | {"dispersion": pm.LogNormal.dist(2, 0.7)}
    return cz.models.negative_binomial(
        y, COVARIATE, exposure=EXPOSURE, changepoints=(0, 3), priors=priors
    )


def latent_poisson(y: pd.Series) -> pm.Model:
    priors = _count_priors() | _process_priors()
    return cz.models.latent_poisson(
        y, COVARIATE, exposure=EXPOSURE, changepoints=(0, 2), priors=priors
    )


def partial_latent_poisson(data: pd.DataFrame) -> pm.Model:
    priors = _count_priors() | _process_priors() | {"omega": pm.Normal.dist(0.5, 0.4)}
    return cz.models.partial_latent_poisson(
        data["y"], data["latent"], COVARIATE, changepoints=(0, 2), centre=0, priors=priors
    )


def partial_ar1(latent: pd.Series) -> pm.Model:
    return cz.models.partial_ar1(latent, changepoints=(0, 2), centre=0, priors=_process_priors())


def autoregression(y: pd.Series) -> pm.Model:
    scales = {"centre": 1, "signal": 0.5, "noise": 1}
    return cz.models.autoregression(y, COVARIATE, changepoints=(0, 3), scales=scales)


def ordinal_probit(y: pd.Series) -> pm.Model:
    priors = {"jump": pm.Normal.dist(0, 1), "log_gap": pm.Normal.dist(-0.5, 0.5)}
    return cz.models.ordinal_probit(y, expected_changes=1, categories=range(4), priors=priors)


def vague_ordinal_probit(y: pd.Series) -> pm.Model:
    """The paper's priors, under which most regimes lie wholly in one category."""
    return cz.models.ordinal_probit(y, expected_changes=1, categories=range(3))


def binomial(y: pd.Series) -> pm.Model:
    return cz.models.binomial(y, TRIALS, changepoints=(0, 3), priors={"p": pm.Beta.dist(4, 6)})


def segmented(y: pd.Series, likelihood: str, vary: tuple[str, ...], **options: Any) -> pm.Model:
    scales = [{"level": 0.5, "slope": 0.03, "x0": 0.4}[kind] for kind in vary if kind != "spread"]
    means, spreads = ([0.5, 0, 0], [0.4, 0.2, 0.5]) if "at" in options else ([0.5, 0], [0.4, 0.2])
    priors = {
        "beta": pm.Normal.dist(means, spreads),
        "jump": pm.StudentT.dist(6, mu=0, sigma=scales),
    }
    if "slope" in vary:
        priors["slope"] = pm.Normal.dist(0, 0.02)
    if "seasonal" in options:
        priors["season"] = pm.Normal.dist(0, 0.3)
    if "order" in options:
        priors["pacf"] = pm.TruncatedNormal.dist(0.3, 0.3, lower=-1, upper=1)
    if "order" in options or likelihood in ("normal", "student_t"):
        priors["sigma"] = RootInverseGamma.dist(2, 0.25)
    if shape := LIKELIHOODS[likelihood].shape_name:
        priors[shape] = pm.LogNormal.dist(1.6, 0.5)
    return cz.models.segmented(
        y,
        COVARIATE,
        vary=vary,
        likelihood=likelihood,
        changepoints=(0, 3),
        priors=priors,
        **options,
    )


def _segmented(likelihood: str, *vary: str, series: pd.Series = SERIES, **options: Any) -> Case:
    return Case(partial(segmented, likelihood=likelihood, vary=vary, **options), series, fewer=2)


CASES = {
    "binomial": Case(binomial, SERIES),
    "segmented": _segmented("normal", "level", "slope", "spread", seasonal=4, order=1),
    "segmented, student_t": _segmented("student_t", "level", "x0", "spread"),
    "segmented, poisson": _segmented("poisson", "level", order=1, exposure=EXPOSURE),
    "segmented, negative_binomial": _segmented("negative_binomial", "level", "slope"),
    "segmented, binomial": _segmented("binomial", "slope", trials=TRIALS),
    "segmented, gamma": _segmented("gamma", "level", "slope", series=SERIES + 1),
    "segmented, along": _segmented("normal", "slope", along=DOSES),
    "segmented, counts along": _segmented("poisson", "level", "slope", along=DOSES),
    "segmented, errors and at": _segmented("normal", "level", errors=0.1 + TIMES % 3 / 4, at=22),
    "poisson": Case(poisson, SERIES),
    "hidden_markov_poisson": Case(hidden_markov_poisson, SERIES),
    "multipath_poisson": Case(multipath_poisson, pd.DataFrame(np.reshape(SERIES, (10, 4)))),
    "negative_binomial": Case(negative_binomial, SERIES),
    "latent_poisson": Case(latent_poisson, SERIES),
    "partial_latent_poisson": Case(
        partial_latent_poisson, pd.DataFrame({"y": SERIES, "latent": PROCESS})
    ),
    "partial_ar1": Case(partial_ar1, pd.Series(np.sin(TIMES)).mask(TIMES % 3 == 2)),
    "autoregression": Case(autoregression, SERIES),
    "ordinal_probit": Case(ordinal_probit, SERIES),
    "ordinal_probit, vague": Case(vague_ordinal_probit, SERIES % 3),
    # The check must be able to fail: this one is fitted under a prior three times too wide.
    "control": Case(poisson, SERIES, fitted=lambda y: poisson(y, spread=3)),
}
