"""A latent AR(1) process whose parameters switch at changepoints."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.distributions._batched import BatchedRV
from cpzoo.distributions.regimes import by_regime, check_regimes
from cpzoo.distributions.types import TensorLike
from cpzoo.kernels import ar1


def ar_table(regimes: int, *columns: Any) -> np.ndarray:
    """Alpha, tau and perhaps omega as the kernels take them: a row for each regime."""
    table = np.empty((regimes, len(columns)))
    for column, values in enumerate(columns):
        table[:, column] = values
    return table


class SwitchingAR1RV(BatchedRV):
    name = "cpzoo_switching_ar1"
    signature = "(a),(b),(s),(),()->(t)"
    dtype = "float64"
    _print_name = ("SwitchingAR1", "\\operatorname{SwitchingAR1}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple:
        return (dist_params[3].max() if dist_params[3].ndim else dist_params[3],)

    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        alpha, tau, changepoints, n, mean = parameters
        if not (np.all(np.abs(alpha) < 1) and np.all(tau > 0)):
            raise ValueError(f"alpha must lie in (-1, 1) and tau above 0; got {alpha} and {tau}.")
        table = ar_table(len(changepoints) + 1, alpha, tau)
        return mean + ar1.colour(np.array(changepoints), table, rng.standard_normal(n))


class SwitchingAR1(pm.Continuous):
    """``x[t] = alpha * x[t - 1] + Normal(0, precision tau)``, with the parameters of t's regime.

    The first value comes from the first regime's stationary law.

    Parameters
    ----------
    alpha, tau : tensor
        One value per regime, or a scalar that all regimes share. Alpha lies in (-1, 1).
    changepoints : tensor
        As drawn by `Changepoints`, or a single position.
    n : int
        Length of the path.
    mean : float
        A level that is added to the whole path.

    Examples
    --------
    >>> import pymc as pm
    >>> import cpzoo as cz
    >>> with pm.Model():
    ...     x = cz.distributions.SwitchingAR1("x", 0.3, tau=[1, 0.25], changepoints=500, n=1000)
    >>> path = pm.draw(x, random_seed=1)
    >>> print(round(path[:500].std()), round(path[500:].std()))  # a quarter of the precision
    1 2
    """

    rv_op = SwitchingAR1RV()

    @classmethod
    def dist(
        cls,
        alpha: TensorLike,
        tau: TensorLike,
        changepoints: TensorLike,
        n: TensorLike,
        mean: TensorLike = 0.0,
        **kwargs: object,
    ) -> TensorVariable:
        alpha, tau = (
            pt.atleast_1d(pt.as_tensor(value).astype("float64")) for value in (alpha, tau)
        )
        changepoints = pt.atleast_1d(pt.as_tensor(changepoints).astype("int64"))
        n, mean = pt.as_tensor(n).astype("int64"), pt.as_tensor(mean).astype("float64")
        for values in (alpha, tau):
            check_regimes(values, changepoints, n)
        return super().dist([alpha, tau, changepoints, n, mean], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        return pt.zeros_like(rv) + parameters[-1][..., None]

    def logp(
        value: TensorVariable,
        alpha: TensorVariable,
        tau: TensorVariable,
        changepoints: TensorVariable,
        n: TensorVariable,
        mean: TensorVariable,
    ) -> TensorVariable:
        if value.ndim > 1:
            raise NotImplementedError("SwitchingAR1 has a log density for one path at a time.")
        value = value - mean
        slope = by_regime(alpha, changepoints, n)[1:]
        precision = by_regime(tau, changepoints, n)[1:]
        start = tau[0] * (1 - alpha[0] ** 2)
        steps = pt.log(precision) - precision * (value[1:] - slope * value[:-1]) ** 2
        total = pt.log(start) - start * value[0] ** 2 + steps.sum() - n * np.log(2 * np.pi)
        return pt.where(pt.all(pt.abs(alpha) < 1) & pt.all(tau > 0), total / 2, -np.inf)
