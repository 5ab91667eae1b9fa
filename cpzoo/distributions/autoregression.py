"""An observed autoregression with time-varying parameters, and the conjugate prior of its scale."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from cpzoo.distributions._batched import BatchedRV


class RootInverseGammaRV(RandomVariable):
    name = "cpzoo_root_inverse_gamma"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("RootInverseGamma", "\\operatorname{RootInverseGamma}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, shape: Any, rate: Any, size: Any) -> np.ndarray:
        return np.asarray(rng.gamma(shape, 1 / rate, size) ** -0.5)


class RootInverseGamma(PositiveContinuous):
    """A standard deviation whose square is InverseGamma(alpha, beta)."""

    rv_op = RootInverseGammaRV()

    @classmethod
    def dist(cls, alpha: Any, beta: Any, **kwargs: Any) -> TensorVariable:
        return super().dist(
            [pt.as_tensor(value).astype("float64") for value in (alpha, beta)], **kwargs
        )

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any) -> TensorVariable:
        typical = pt.sqrt(beta / alpha)
        return typical if rv_size_is_none(size) else pt.full(size, typical)

    def logp(value: Any, alpha: Any, beta: Any) -> TensorVariable:
        density = pt.log(2 / value) + alpha * pt.log(beta / value**2) - beta / value**2
        return pt.where(value > 0, density - pt.gammaln(alpha), -np.inf)


class AutoregressionRV(BatchedRV):
    name = "cpzoo_autoregression"
    signature = "(r),(r,p),(r),(r),(g),(g)->(r)"
    dtype = "float64"
    _print_name = ("Autoregression", "\\operatorname{Autoregression}")

    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        drift, phi, sigma, times, given, given_times = parameters
        series = np.zeros(max(times[-1], given_times[-1]) + 1)
        series[given_times] = given
        for t, shock, weights in zip(times, rng.normal(drift, sigma), phi, strict=True):
            series[t] = shock + weights[::-1] @ series[t - len(weights) : t]
        return series[times]


class Autoregression(pm.Continuous):
    """``y[t] = drift + phi @ (y[t - 1], y[t - 2], ...) + Normal(0, sigma)`` at the given ``times``.

    Each parameter has a row for each of those times. The values ``given`` at ``given_times`` start
    the series, and start it again after a gap. The log density has a term per time.
    """

    rv_op = AutoregressionRV()

    @classmethod
    def dist(
        cls,
        drift: Any,
        phi: Any,
        sigma: Any,
        times: Any,
        given: Any,
        given_times: Any,
        **kwargs: Any,
    ) -> TensorVariable:
        return super().dist([drift, phi, sigma, times, given, given_times], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return pt.zeros_like(rv)


@_logprob.register(AutoregressionRV)
def _pointwise(
    op: Any, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any
) -> TensorVariable:
    # Registered directly, since PyMC would otherwise expect one total for the whole vector.
    [value], (drift, phi, sigma, times, given, given_times) = values, parameters
    series = (
        pt.zeros(pt.maximum(times[-1], given_times[-1]) + 1)[given_times]
        .set(given)[times]
        .set(value)
    )
    lags = series[times[:, None] - pt.arange(1, phi.shape[-1] + 1)]
    return pm.logp(pm.Normal.dist(drift + (phi * lags).sum(axis=-1), sigma), value)
