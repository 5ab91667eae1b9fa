"""Default priors, in the units of the data at hand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.labels import place
from cpzoo.engine.priors import log_odds, log_rates, short_term_variance
from cpzoo.errors import DataWarning, warn

#: Running sums of squares cannot resolve noise below this share of a series' spread.
_FINEST = 1e-4


def coefficient_scales(design: np.ndarray, spread: float) -> np.ndarray:
    """Prior standard deviations with which each column can move the mean by twice the spread."""
    slopes = 2 * spread / design[:, 1:].std(axis=0)
    # Covariates that are not centred push the intercept about, too.
    return np.append(
        np.hypot(2 * spread, np.linalg.norm(slopes * design[:, 1:].mean(axis=0))), slopes
    )


def _warn_if_too_fine(y: pd.Series, floor: float) -> None:
    """One wild value is enough to lift the floor far above the noise of all the others."""
    values = y.dropna().to_numpy()
    noise, middle = short_term_variance(values) ** 0.5, np.median(values)
    if 1e-9 * np.median(np.abs(values)) < noise < floor / 3:
        farthest = int(np.nanargmax(np.abs(y.to_numpy() - middle)))
        warn(
            f"The noise of y, about {noise:.2g}, is too fine for this model beside values such as "
            f"{y.iloc[farthest]:.6g} at {place(y.index, farthest)}. It is taken to be {floor:.2g} "
            "or more, so smaller changes may be missed. Set any wrong values to NaN, or take "
            "logarithms or differences.",
            DataWarning,
        )


def gaussian_prior(
    y: pd.Series, design: pd.DataFrame, used: np.ndarray, order: int, given: Mapping | None
) -> tuple[np.ndarray, np.ndarray]:
    """The centre, the shape and rate of sigma**2; and the coefficients' scales per unit sigma."""
    columns, values = design.to_numpy()[used], y.to_numpy()[used] - y.mean()
    residual = values - columns @ np.linalg.lstsq(columns, values)[0]
    constant = y.min() == y.max()
    signal = 1.0 if constant else y.std()
    # Mostly constant data have no median difference, and exact fits no difference at all.
    noise = short_term_variance(residual) ** 0.5
    noise = noise if noise > 1e-9 * signal else np.diff(residual).std() / 2**0.5
    scales = {
        "centre": y.mean(),
        "signal": signal,
        "noise": 1.0 if constant else max(noise, _FINEST * signal),
    }
    if "noise" not in (given or {}):
        _warn_if_too_fine(y, _FINEST * signal)
    for name, value in (given or {}).items():
        if name not in scales or not np.isfinite(value) or (name != "centre" and value <= 0):
            raise ValueError(
                f"scales takes a centre, and a positive signal and noise; got {given}."
            )
        scales[name] = value
    spread = np.append(coefficient_scales(columns, scales["signal"]), np.full(order, 0.5))
    return np.array([scales["centre"], 1, scales["noise"] ** 2 / 2]), spread / scales["noise"]


class CountScale:
    """How large the counts are, and how much their log rate moves."""

    def __init__(
        self, y: pd.Series, exposure: pd.Series, design: pd.DataFrame | None = None
    ) -> None:
        seen = y.notna()
        counts, weights = y[seen].to_numpy(), exposure[seen].to_numpy()
        self._design = np.ones((len(counts), 1)) if design is None else design[seen].to_numpy()
        links, rate, self.poisson_variance = log_rates(counts, weights)
        self.centre = np.log(rate)
        log_rate = links - self.centre
        self.spread = np.sqrt(max(np.mean(log_rate**2), self.poisson_variance))
        residual = log_rate - self._design @ np.linalg.lstsq(self._design, log_rate)[0]
        short_term = short_term_variance(residual)
        self.extra_variance = max(short_term - self.poisson_variance, self.poisson_variance / 2)

    def coefficients(self) -> TensorVariable:
        """Each coefficient can move the log rate by twice its observed spread."""
        scales = coefficient_scales(self._design, self.spread)
        return pm.Normal.dist(self.centre * np.eye(1, len(scales))[0], scales)

    def precision(self) -> TensorVariable:
        """Innovations about the size of the variation that Poisson noise leaves unexplained."""
        return pm.Gamma.dist(2, self.extra_variance / 2)

    def rate(self) -> TensorVariable:
        """Centred on the overall rate, twice as wide as its spread, and at most exponential."""
        shape = max(1.0, (2 * self.spread) ** -2)
        return pm.Gamma.dist(shape, shape / np.exp(self.centre))

    def dispersion(self) -> TensorVariable:
        """Within a factor of about 20 of what the short-term variation suggests."""
        return pm.LogNormal.dist(-np.log(self.extra_variance), 1.5)


def share_prior(y: pd.Series, trials: pd.Series) -> TensorVariable:
    """Centred on the overall share, and twice as wide as the log odds' spread."""
    logits, share, variance = log_odds(y.dropna().to_numpy(), trials[y.notna()].to_numpy())
    shape = max(1.0, 1 / (4 * max(logits.var(ddof=0), variance)))
    return pm.Beta.dist(shape / (1 - share), shape / share)
