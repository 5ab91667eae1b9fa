"""Default priors for log-linear count models, in the units of the data at hand."""

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.stats import median_abs_deviation


class CountScale:
    """How large the counts are, and how much their log rate moves."""

    def __init__(
        self, y: pd.Series, exposure: pd.Series, design: pd.DataFrame | None = None
    ) -> None:
        seen = y.notna()
        counts, weights = y[seen].to_numpy(), exposure[seen].to_numpy()
        self._design = np.ones((len(counts), 1)) if design is None else design[seen].to_numpy()
        rate = (counts.sum() + 0.5) / weights.sum()
        self.centre = np.log(rate)
        # Half a count at the overall rate keeps the logarithm of a zero finite.
        log_rate = np.log((counts + 0.5) / (weights + 0.5 / rate)) - self.centre
        self.poisson_variance = np.median(1 / (rate * weights + 1))
        self.spread = np.sqrt(max(np.mean(log_rate**2), self.poisson_variance))
        residual = log_rate - self._design @ np.linalg.lstsq(self._design, log_rate)[0]
        # A median of differences is blind to the changes that are being looked for.
        short_term = median_abs_deviation(np.diff(residual), scale="normal") ** 2 / 2
        self.extra_variance = max(short_term - self.poisson_variance, self.poisson_variance / 2)

    def coefficients(self) -> TensorVariable:
        """Each coefficient can move the log rate by twice its observed spread."""
        covariates = self._design[:, 1:]
        slopes = 2 * self.spread / covariates.std(axis=0)
        # Covariates that are not centred push the intercept about, too.
        intercept = np.hypot(2 * self.spread, np.linalg.norm(slopes * covariates.mean(axis=0)))
        return pm.Normal.dist(np.append(self.centre, 0 * slopes), np.append(intercept, slopes))

    def precision(self) -> TensorVariable:
        """Innovations about the size of the variation that Poisson noise leaves unexplained."""
        return pm.Gamma.dist(2, self.extra_variance / 2)

    def rate(self) -> TensorVariable:
        """Centred on the overall rate, twice as wide as its spread, and at most exponential."""
        shape = max(1.0, (2 * self.spread) ** -2)
        return pm.Gamma.dist(shape, shape / np.exp(self.centre))
