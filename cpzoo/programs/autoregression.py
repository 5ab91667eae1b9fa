"""A regression on covariates and lags, with a normal-inverse-gamma prior in each regime."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import scipy
from scipy.special import gammaln

from cpzoo.data.covariates import built_columns
from cpzoo.data.lags import lag_matrix, usable
from cpzoo.errors import DataWarning, UnsupportedModelError, warn
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.gaussian_score import GaussianScore, gaussian_score
from cpzoo.programs.base import Values
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.model_data import data_value, named, observed_series
from cpzoo.programs.streams import RegressionStream

_TOO_WIDE = (
    "The series ranges over millions of times the prior's noise, so rounding can swamp its quiet "
    'stretches and give false changes. Take logarithms or differences, or raise scales["noise"].'
)


class AutoregressionProgram(ConjugateProgram):
    """Works on the series less its centre, which keeps a large offset out of every sum."""

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self._paper, order = method == "paper", len(model.coords.get("lag") or ())
        self.names = ("changepoints", "beta", *["phi"] * bool(order), "sigma")
        for name in self.names:
            named(model, name, free=True)
        self._centre, self._shape, self._rate = data_value(named(model, "conjugate_prior"))
        self._scales = data_value(named(model, "prior_scale"))
        design = data_value(named(model, "design"))
        y = observed_series(model).to_numpy() - self._centre
        if len(design) != len(y) or not np.isfinite(design).all() or np.isinf(y).any():
            raise ValueError(f"values and design must be finite, with {len(y)} rows in design.")
        if not np.all(design[:, 0] == 1):
            raise UnsupportedModelError("the design's first column is not the intercept")
        self._used, self._size = usable(y, order), design.shape[1]
        self._columns = np.nan_to_num(np.column_stack([design, lag_matrix(y, order), y]))
        self._score = gaussian_score(
            self._columns, self._used, self._scales, self._shape, self._rate
        )
        # A segment's sum of squares is a difference of running sums, and inherits their rounding.
        if np.finfo(float).eps * self._score.products[-1, -1, -1] > 0.01 * 2 * self._rate:
            warn(_TOO_WIDE, DataWarning)
        self.log_constant = -self._used.sum() * np.log(2 * np.pi) / 2
        self.magnitude = np.nansum(np.abs(y + self._centre)) / self._rate**0.5
        self._labels = [f"beta[{label}]" for label in model.coords["coefficient"]]
        self._labels += [f"phi[{lag + 1}]" for lag in range(order)]

    def score(self) -> GaussianScore:
        return self._score

    def stream(self) -> RegressionStream:
        names, y = np.array(self.model.coords["coefficient"], str), observed_series(self.model)
        if y.min() == y.max() and 2 * self._rate == 1:
            warn(
                "The history is constant, so it gives the prior no scale, and the noise is taken "
                'to be about 1. Pass the model scales={"noise": ..., "signal": ...}.',
                DataWarning,
            )
        built = built_columns(pd.DataFrame(self._columns[:, : self._size], columns=names))
        latest = y.to_numpy()[len(y) - (len(self._scales) - self._size) :] - self._centre
        prior = float(self._centre), float(self._shape), float(self._rate), self._scales
        return RegressionStream(*prior, names, 1 * np.isin(names, built), len(y), 0, latest)

    def _updated(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, ...]:
        """Given each span: the coefficients' mean, a root R of their covariance over sigma**2 (as
        R R'), and the shape and rate of sigma**2."""
        score = self._score
        products = np.moveaxis(
            score.products[..., stops] - score.products[..., starts], (0, 1), (-2, -1)
        )
        products = products + np.diag(score.ridge)
        try:
            root = np.linalg.inv(np.linalg.cholesky(products[..., :-1, :-1])).swapaxes(-1, -2)
        except np.linalg.LinAlgError:
            raise np.linalg.LinAlgError(
                f"A regime's sums lost all precision. {_TOO_WIDE}"
            ) from None
        whitened = np.einsum("...ji,...j->...i", root, products[..., :-1, -1])
        squares = np.maximum(products[..., -1, -1] - (whitened**2).sum(axis=-1), score.ridge[-1])
        shape = self._shape + (score.rows[stops] - score.rows[starts]) / 2
        return np.einsum("...ij,...j->...i", root, whitened), root, shape, squares / 2

    def _intercept_shift(self, weights: np.ndarray) -> np.ndarray:
        """What the centre adds to the intercept."""
        return self._centre * (1 - weights[..., self._size :].sum(axis=-1))

    def posteriors(self, starts: np.ndarray, stops: np.ndarray) -> dict[str, Any]:
        mean, root, shape, rate = self._updated(starts, stops)
        mean[:, 0] += self._intercept_shift(mean)
        root[:, 0] -= self._centre * root[:, self._size :].sum(axis=1)
        scale = np.linalg.norm(root, axis=-1) * np.sqrt(rate / shape)[:, None]
        laws = {
            name: scipy.stats.t(2 * shape, mean[:, j], scale[:, j])
            for j, name in enumerate(self._labels)
        }
        return laws | {"sigma": scipy.stats.gengamma(shape, -2, scale=np.sqrt(rate))}

    def draw_regimes(
        self, rng: np.random.Generator, starts: np.ndarray, stops: np.ndarray
    ) -> Values:
        mean, root, shape, rate = self._updated(starts, stops)
        sigma, noise = np.sqrt(rate / rng.standard_gamma(shape)), rng.standard_normal(mean.shape)
        weights = mean + sigma[..., None] * np.einsum("...ij,...j->...i", root, noise)
        if self._paper:  # sigma again, now given the coefficients, from the segment's own length
            rate = rate + sigma**2 * (noise**2).sum(axis=-1) / 2
            sigma = np.sqrt(rate / rng.standard_gamma(shape + mean.shape[-1] / 2))
        weights[..., 0] += self._intercept_shift(weights)
        drawn = {
            "beta": weights[..., : self._size],
            "phi": weights[..., self._size :],
            "sigma": sigma,
        }
        return {name: drawn[name] for name in self.names[1:]}

    def log_density(self, values: Values) -> float:
        sigma = values["sigma"]
        weights = np.hstack([values[name] for name in self.names[1:-1]])
        weights[:, 0] -= self._intercept_shift(weights)
        starts, stops = self.spans(values["changepoints"])
        regime = np.repeat(np.arange(len(sigma)), stops - starts)[self._used]
        columns = self._columns[self._used]
        residuals = columns[:, -1] - (columns[:, :-1] * weights[regime]).sum(axis=1)
        spread = self._rate / sigma**2
        return float(
            cps.log_prior(self.placement, values["changepoints"])
            + np.sum(self._shape * np.log(spread) - spread - np.log(sigma) - gammaln(self._shape))
            + _log_normal(weights, sigma[:, None] * self._scales)
            + _log_normal(residuals, sigma[regime])
        )


def _log_normal(values: np.ndarray, scales: np.ndarray) -> float:
    return -np.sum((values / scales) ** 2 / 2 + np.log(scales))
