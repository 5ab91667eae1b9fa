"""The parameters of the segmented regression's priors, read from PyMC distributions."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pytensor.tensor import TensorVariable

from cpzoo.distributions import introspect
from cpzoo.distributions.autoregression import RootInverseGammaRV
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.errors import UnsupportedModelError

#: By the key of each prior. Each gives None for a distribution of another family.
READERS: dict[str, Callable] = {
    **dict.fromkeys(("beta", "slope", "season", "loading"), introspect.as_normal),
    "jump": introspect.as_centred_student,
    "sigma": partial(introspect.fixed_parameters, kind=RootInverseGammaRV),
    "pacf": introspect.as_bounded_normal,
    **{
        each.shape_name: introspect.as_log_normal for each in LIKELIHOODS.values() if each.has_shape
    },
}


def parameters_of(key: str, prior: TensorVariable) -> tuple[np.ndarray, np.ndarray]:
    """Return them as the engine takes them, or raise `UnsupportedModelError`."""
    if (values := READERS[key](prior)) is None:
        raise UnsupportedModelError(f"the prior of {key} is not of the family it was derived for")
    first, second, *bounds = np.array(values, dtype=float)
    if key == "pacf" and (np.abs(bounds) != 1).any():
        raise UnsupportedModelError("a prior narrows the range of pacf")
    if key not in ("jump", "sigma"):
        return first, np.maximum(second, 1e-200) ** -0.5
    both = np.array([first, second])
    both = both.reshape(2, -1, *(first.shape[-1:] if key == "jump" else ()))
    if (both != both[:, :1]).any():
        raise UnsupportedModelError(f"the prior of {key} differs between regimes")
    return (both[1, 0], both[0, 0]) if key == "jump" else (both[0, 0], both[1, 0])
