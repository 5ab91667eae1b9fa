"""Block updates of a latent AR(1) path from a Laplace approximation."""

import numpy as np

from cpzoo.kernels import ar1
from cpzoo.samplers._step import Point, Stats
from cpzoo.samplers.latent_ar1_metropolis import LatentAR1Metropolis


class LatentBlockMetropolis(LatentAR1Metropolis):
    """Propose blocks of the latent path from a Gaussian fitted at its conditional mode.

    After Shephard and Pitt, "Likelihood analysis of non-Gaussian measurement time series". The
    slope and curvature of the likelihood come from finite differences of the model's own terms,
    so any smooth likelihood serves. Warm-up tunes the block length.

    Parameters
    ----------
    vars : variable, optional
        A `SwitchingAR1` variable; by default the model's only one.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.latent_poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.LatentBlockMetropolis()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['latent']
    """

    name = "latent_block_metropolis"

    def _start(self, point: Point) -> Point:
        point = super()._start(point)
        self.log_length, self._origin = np.log(8.0), self._process.path(point)
        # A chain that starts far out in a tail would reject every proposal.
        start = self._process.write(point, self._laplace(point)[0]) if self.tune else point
        return start if np.isfinite(self.log_density(start)) else point

    def _laplace(self, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Newton's method, from a stored path: the proposal must ignore the present one."""
        mode, n, h = self._origin, len(self._origin), 1e-2
        band = ar1.precision(*self._process.read(point), n)
        for _ in range(30):
            down, here, up = (
                self._terms.by_site(self._terms(point, mode + d), n) for d in (-h, 0, h)
            )
            with np.errstate(invalid="ignore"):
                slope, curvature = (up - down) / (2 * h), (2 * here - up - down) / h**2
            smooth = np.isfinite(curvature)
            weight = np.where(smooth, np.maximum(curvature, 0), 0)
            shift = np.where(smooth, slope, 0) + weight * mode
            step = (
                ar1.conditional_mean(*ar1.condition(*band, weight, shift, self._process.given))
                - mode
            )
            mode = mode + np.clip(step, -1, 1)
            if np.abs(step).max() < 0.02:
                break
        return mode, weight, shift

    def _blocks(self, point: Point) -> tuple[int, np.ndarray, np.ndarray]:
        mode, weight, shift = self._laplace(point)
        if self.tune:
            self._origin = mode
        return round(np.exp(self.log_length)), weight, shift

    def step(self, point: Point) -> tuple[Point, Stats]:
        point, stats = super().step(point)
        if self.tune:
            longer = self.log_length + 0.2 * (stats[0]["accept_latent"] - 0.8)
            self.log_length = np.clip(longer, 0, np.log(len(self._origin)))
        return point, stats
