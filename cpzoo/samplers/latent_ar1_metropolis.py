"""Single-site updates of a latent AR(1) path, and the block machinery that they share."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import ar1
from cpzoo.samplers._ar1 import Process
from cpzoo.samplers._site_terms import SiteTerms
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class LatentAR1Metropolis(MetropolisStep):
    """Propose each latent value from its AR(1) law given its neighbours.

    From Utazi, "Bayesian single changepoint estimation in a parameter-driven model". The prior
    cancels, so acceptance depends on the likelihood alone, which may be any. A sweep is linear in
    n when each term of the density involves one site, and quadratic otherwise.

    Parameters
    ----------
    vars : variable, optional
        A `SwitchingAR1` variable, or the unobserved part of one; by default the model's only one.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.latent_poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.LatentAR1Metropolis()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['latent']
    """

    name = "latent_ar1_metropolis"
    stats_dtypes_shapes = rates("latent")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._process = Process(model, vars)
        if self._process.free is None:
            raise UnsupportedModelError("The path is observed throughout: nothing is left to draw.")
        self._terms = SiteTerms(model, self._process)
        self._claim(model, [self._process.free], rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._process.refresh()
        self._started = False

    def _start(self, point: Point) -> Point:
        self._terms.probe(point, self.rng)
        return point

    def _blocks(self, point: Point) -> tuple[int, np.ndarray, np.ndarray]:
        """The block length, and the weight and shift of the approximation to the likelihood."""
        nothing = np.zeros(len(self._process.path(point)))
        return 1, nothing, nothing

    def step(self, point: Point) -> tuple[Point, Stats]:
        if not self._started:
            point, self._started = self._start(point), True
        path = self._process.path(point)
        n, accepted = len(path), 0
        band = ar1.precision(*self._process.read(point), n)
        length, weight, shift = self._blocks(point)
        law = ar1.condition(*band, weight, shift, self._process.given)
        offset = int(self.rng.integers(length))
        block = (np.arange(n) + offset) // length
        for half in (0, 1):
            first = half * length - offset
            proposal = ar1.propose_blocks(self.rng, path, *law, first, length)
            log_hastings = (path - proposal) * (shift - weight * (path + proposal) / 2)
            took = self._judge(point, path, proposal, block, log_hastings) & (block % 2 == half)
            path = np.where(took, proposal, path)
            accepted += took.sum()
        return self._process.write(point, path), [{"accept_latent": accepted / n}]

    def _judge(
        self,
        point: Point,
        path: np.ndarray,
        proposal: np.ndarray,
        block: np.ndarray,
        log_hastings: np.ndarray,
    ) -> np.ndarray:
        """The sites whose block is accepted."""
        terms, old = self._terms, self._terms(point, path)
        hurdles = -self.rng.standard_exponential(block[-1] + 1) - np.bincount(block, log_hastings)
        if terms.separable:
            new = terms(point, proposal)
            took = (np.bincount(block, terms.by_site(new - old, len(path))) > hurdles)[block]
            if terms.confirm(old, new, terms(point, np.where(took, proposal, path)), took):
                return took
        took, total = np.zeros(len(path), dtype=bool), old.sum()
        for index in np.unique(block[proposal != path]):
            trial = took | (block == index)
            proposed = terms(point, np.where(trial, proposal, path)).sum()
            if proposed - total > hurdles[index]:
                took, total = trial, proposed
        return took
