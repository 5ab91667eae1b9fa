"""A fixed number of changes, with a prior on how long each regime lasts."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pytensor.tensor import TensorVariable

from cpzoo.distributions.changepoints import Changepoints, ChangepointsRV


def arrival_weights(log_duration: np.ndarray, changes: int) -> list[np.ndarray]:
    """Entry j, m: the total weight of the ways for change j to fall at m (change 0 is at 0)."""
    duration, arrivals = np.exp(log_duration), [np.eye(1, len(log_duration))[0]]
    for _ in range(changes):
        arrivals.append(
            np.maximum(scipy.signal.convolve(arrivals[-1], duration)[: len(duration)], 0)
        )
        arrivals[-1][: len(arrivals) - 1] = 0  # exactly, whatever a Fourier transform rounds to
    return arrivals


class RenewalChangepointsRV(ChangepointsRV):
    name = "cpzoo_renewal_changepoints"
    signature = "(),(k),(),(n),()->(s)"
    _print_name = ("RenewalChangepoints", "\\operatorname{RenewalChangepoints}")

    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        n, number, _, log_duration, _ = parameters
        positions: list[int] = []
        for weights in arrival_weights(log_duration, len(number) - 1)[:0:-1]:
            if positions:
                weights = weights[: positions[0]] * np.exp(log_duration[positions[0] : 0 : -1])
            positions.insert(0, rng.choice(len(weights), p=weights / weights.sum()))
        return np.array(positions or [n])


class RenewalChangepoints(pm.Discrete):
    """Changepoints whose regimes have independent lengths, given that all of them fit.

    ``log_duration[d]`` is the log probability that a regime lasts d < n observations. The last
    regime pays no such term. ``number`` is as in `Changepoints`, with all weight on its last entry.
    """

    rv_op = RenewalChangepointsRV()

    @classmethod
    def dist(
        cls, n: Any, *, number: Any, log_duration: np.ndarray, min_segment: int = 1, **kwargs: Any
    ) -> TensorVariable:
        number = pt.as_tensor(number)
        fits = arrival_weights(log_duration, number.type.shape[0] - 1)[-1].sum()
        if min_segment != 1 or not fits > 0:
            raise ValueError("The prior on the regimes' lengths leaves no room for the changes.")
        integers = [pt.as_tensor(value).astype("int64") for value in (n, min_segment)]
        return super().dist(
            [integers[0], number, integers[1], log_duration, np.log(fits)], **kwargs
        )

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return Changepoints.support_point(rv, size, *parameters[:3])

    def logp(
        value: Any, n: Any, number: Any, shortest: Any, log_duration: Any, log_fits: Any
    ) -> Any:
        lengths = pt.diff(pt.concatenate([pt.zeros(1, "int64"), value]))[: number.shape[0] - 1]
        allowed = Changepoints.logp(value, n, number, shortest) > -np.inf
        return pt.where(allowed, log_duration[pt.clip(lengths, 0, n - 1)].sum() - log_fits, -np.inf)
