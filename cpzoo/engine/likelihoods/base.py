"""What the engine needs to know of a likelihood.

There are two sorts. One *with a link* gives each value a law around ``inverse_link(predictor)``,
and defines `log_density` and `derivatives`. One *without* adds noise to the predictor. That noise
must be Normal or a scale mixture of Normals, which defines the three methods with ``noise`` in
their names. A likelihood may have one *shape* parameter, whose prior is log-normal.

The scalar methods run without the GIL. The others work on arrays, for everything outside the chain.
"""

from collections.abc import Callable
from types import ModuleType

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import Floats
    from cpzoo.engine.randomness import Random

#: The arguments of a PyMC distribution.
Parameters = dict[str, object]


def _flat(*arrays: np.ndarray | float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return room for a result, and the arrays broadcast and flattened. One that holds a single
    value stays that short if it comes last."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    wide = [np.broadcast_to(each, shape) if np.shape(each) != shape else each for each in arrays]
    if np.size(arrays[len(arrays) - 1]) == 1:
        wide[len(arrays) - 1] = arrays[len(arrays) - 1]
    return np.empty(shape), [np.require(each, float, ["C", "W"]).reshape(-1) for each in wide]


class Likelihood:
    """The defaults are those of Normal noise.

    Parameters
    ----------
    has_link, is_mixture : bool
        Which sort it is, and whether its noise is a scale mixture.
    """

    #: Its name in ``likelihood=``, and its number in models and saved results, which never changes.
    name, code = "", -1
    #: What its values must be: "real", "positive" or "counts".
    support = "real"
    #: The names of the argument that gives each value's size, and of its shape parameter, if any.
    size_name, shape_name = "", ""
    #: Completes "The ... fell", and whether its link is the logarithm.
    noun, has_log_link = "level", False

    def __init__(self, has_link: bool = False, is_mixture: bool = False) -> None:
        self.has_link, self.is_mixture, self.has_shape = has_link, is_mixture, bool(self.shape_name)

    def __reduce__(self) -> tuple[Callable, tuple]:
        return type(self), (self.has_link, self.is_mixture)

    def log_density(self, y: float, size: float, shape: float, link: float) -> float:
        """Return the terms of a value's log density that depend on its link."""
        return 0.0

    def derivatives(self, y: float, size: float, shape: float, link: float) -> tuple[float, float]:
        """Return the slope of `log_density` in the link, and its curvature as a positive number."""
        return 0.0, 0.0

    def shape_term(self, y: float, shape: float) -> float:
        """Return the other terms that depend on the shape. For noise, it is the whole constant."""
        return 0.0

    def log_noise(self, square: float, shape: float) -> float:
        """Return the log density of standardized noise, given its square, less the constant."""
        return -square / 2

    def noise_weight(self, square: float, shape: float) -> float:
        """Return the expected precision of the Normal that the noise was drawn from."""
        return 1.0

    def draw_noise_weight(self, random: Random, square: float, seen: float, shape: float) -> float:
        """Draw that precision. If ``seen`` is 0 the noise is unknown, and its square is 0."""
        return 1.0

    def information(self, shape: float) -> tuple[float, float]:
        """Return the Fisher information on the centre and on the log scale, over a Normal's."""
        return 1.0, 1.0

    def data_terms(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Return the terms of each value's log density that no parameter alters."""
        return np.zeros(np.shape(y))

    def link(self, means: np.ndarray) -> np.ndarray:
        """Return the predictor that gives these means, for each unit of size."""
        return np.log(means) if self.has_log_link else means

    def inverse_link(self, links: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(links, 250)) if self.has_log_link else links

    def rough_links(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Return a finite link for each value on its own."""
        return self.link(y / size)

    def scale(self, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, float]:
        """Return what the default priors are scaled to: the values as links, and the least noise
        that is to be expected among those."""
        links = self.rough_links(y, size)
        return links, 1e-5 * links.std(ddof=1) if links.min() < links.max() else 1.0

    def shape_prior(self, noise: float, floor: float, has_memory: bool) -> tuple[float, float]:
        """Return the mean and standard deviation of the shape's logarithm, given the noise among
        the links and the least that was expected."""
        return 0.0, 1.0

    def variance(self, size: np.ndarray, shape: np.ndarray, links: np.ndarray) -> np.ndarray:
        """Return that of each value, or for noise that of the standardized noise."""
        return np.ones(np.shape(links))

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        """Return the probability of y or less. For noise, y is the standardized noise."""
        raise NotImplementedError

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        """Draw a value for each link, or for noise the standardized noise."""
        raise NotImplementedError

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, Parameters]:
        """Return the name of the PyMC distribution and its arguments, given ``pm.math``. Noise
        gets ``sigma`` besides."""
        raise NotImplementedError

    def log_densities(
        self, y: np.ndarray, size: np.ndarray, shape: np.ndarray | float, links: np.ndarray
    ) -> np.ndarray:
        """Return each value's log density, less its `data_terms`."""
        out, flat = _flat(y, size, links, shape)
        self._link_terms(flat[0], flat[1], flat[3], flat[2], out.reshape(-1))
        return out

    def scores(
        self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each value's `derivatives`."""
        slopes, flat = _flat(y, size, links, shape)
        curvatures = np.empty_like(slopes)
        self._link_derivatives(
            flat[0], flat[1], shape, flat[2], slopes.reshape(-1), curvatures.reshape(-1)
        )
        return slopes, curvatures

    def information_shares(self, shape: float) -> tuple[float, float]:
        return self.information(shape)

    def noise_densities(self, squares: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        """Return the log density of standardized noise, given its squares."""
        out, flat = _flat(squares, shape)
        self._noise_terms(flat[0], flat[1], out.reshape(-1))
        return out

    def noise_weights(self, squares: np.ndarray, shape: float) -> np.ndarray:
        out, flat = _flat(squares, shape)
        self._noise_weights(flat[0], shape, out.reshape(-1))
        return out

    def _link_terms(
        self, y: Floats, size: Floats, shape: Floats, links: Floats, out: Floats
    ) -> None:
        for t in range(len(out)):
            own = shape[min(t, len(shape) - 1)]
            out[t] = self.log_density(y[t], size[t], own, links[t]) + self.shape_term(y[t], own)

    def _link_derivatives(
        self,
        y: Floats,
        size: Floats,
        shape: float,
        links: Floats,
        slopes: Floats,
        curvatures: Floats,
    ) -> None:
        for t in range(len(slopes)):
            slopes[t], curvatures[t] = self.derivatives(y[t], size[t], shape, links[t])

    def _noise_terms(self, squares: Floats, shape: Floats, out: Floats) -> None:
        own, constant = -1.0, 0.0
        for t in range(len(out)):
            if shape[min(t, len(shape) - 1)] != own:
                own = shape[min(t, len(shape) - 1)]
                constant = self.shape_term(0.0, own)
            out[t] = self.log_noise(squares[t], own) + constant

    def _noise_weights(self, squares: Floats, shape: float, out: Floats) -> None:
        for t in range(len(out)):
            out[t] = self.noise_weight(squares[t], shape)
