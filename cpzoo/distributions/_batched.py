"""A random variable that only has to say how to make one draw."""

from typing import Any

import numpy as np
from pytensor.tensor.random.op import RandomVariable


class BatchedRV(RandomVariable):
    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        raise NotImplementedError

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        if size is not None:
            first = np.asarray(parameters[0])
            core = first.shape[first.ndim - self.ndims_params[0] :]
            parameters[0] = np.broadcast_to(first, (*size, *core))
        draw = np.vectorize(lambda *one: self.draw_one(rng, *one), signature=self.signature)
        return draw(*parameters)
