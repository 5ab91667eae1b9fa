"""A series whose errors about a given mean are a stationary autoregression."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.distributions._batched import BatchedRV
from cpzoo.distributions.types import TensorLike
from cpzoo.engine.noise.memory import Memory


class AutoregressiveErrorsRV(BatchedRV):
    name = "cpzoo_autoregressive_errors"
    signature = "(t),(p),(t),()->(t)"
    dtype = "float64"
    _print_name = ("AutoregressiveErrors", "\\operatorname{AutoregressiveErrors}")

    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        mean, pacf, sigma, nu = parameters
        shocks = rng.standard_t(nu, len(mean)) if nu > 0 else rng.standard_normal(len(mean))
        return mean + Memory(pacf).errors(sigma * shocks)


class AutoregressiveErrors(pm.Continuous):
    """The mean plus errors with these partial autocorrelations, whose number must be static.

    The innovations have the scale ``sigma`` at each time. They are Student's t, or Normal if ``nu``
    is 0. The first errors are predicted from the fewer lags that they have, with the larger scale
    that makes a Normal process stationary.
    """

    rv_op = AutoregressiveErrorsRV()

    @classmethod
    def dist(
        cls,
        mean: TensorLike,
        pacf: TensorLike,
        sigma: TensorLike,
        nu: TensorLike = 0.0,
        **kwargs: object,
    ) -> TensorVariable:
        mean, pacf, sigma, nu = (pt.as_tensor(v).astype("float64") for v in (mean, pacf, sigma, nu))
        return super().dist([mean, pacf, sigma * pt.ones_like(mean), nu], **kwargs)

    def support_point(rv: Any, size: Any, mean: Any, *others: Any) -> TensorVariable:
        return pt.zeros_like(rv) + mean

    def logp(value: Any, mean: Any, pacf: Any, sigma: Any, nu: Any) -> TensorVariable:
        # The lattice form of the Durbin-Levinson recursion: errors predicted forward and backward.
        forward = backward = value - mean
        first, order = [], pacf.type.shape[-1]
        for lag in range(order):
            first.append(forward[..., :1])
            later, earlier, own = forward[..., 1:], backward[..., :-1], pacf[..., lag, None]
            forward, backward = later - own * earlier, earlier - own * later
        widening = pt.cumprod(1 - pacf[..., ::-1] ** 2, axis=-1)[..., ::-1] ** -0.5
        scale = sigma * pt.concatenate(
            [widening * pt.ones_like(forward[..., 0, None]), pt.ones_like(forward)], -1
        )
        standard, nu = pt.concatenate([*first, forward], axis=-1) / scale, nu[..., None]
        heavy = pm.logp(pm.StudentT.dist(pt.where(nu > 0, nu, 1)), standard)
        terms = pt.where(nu > 0, heavy, -(standard**2 + np.log(2 * np.pi)) / 2) - pt.log(scale)
        return pt.where(pt.all(pt.abs(pacf) < 1, axis=-1), terms.sum(axis=-1), -np.inf)
