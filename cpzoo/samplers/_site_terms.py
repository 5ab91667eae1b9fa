"""A model's log density split by the site of the latent path that each term depends on."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from cpzoo.distributions.introspect import children
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import SEVERAL, owners
from cpzoo.samplers._ar1 import Process
from cpzoo.samplers._step import Point


class SiteTerms:
    """The terms that involve the path, besides its own prior: as a rule, one per observation.

    If each depends on one site, all of a sweep's proposals can be judged with one evaluation of
    the model. Which site that is gets found by probing, and every use checks it again.
    """

    def __init__(self, model: pm.Model, process: Process) -> None:
        self._process, path = process, process.free
        users = children(model, path)
        terms = [term.ravel() for term in model.logp(users, sum=False)] if users else []
        self._terms = PointFunction(model, pt.concatenate([pt.zeros(1), *terms]))

    def __call__(self, point: Point, path: np.ndarray) -> np.ndarray:
        return self._terms(self._process.write(point, path))

    def probe(self, point: Point, rng: np.random.Generator) -> None:
        path = self._process.path(point)
        base, nudge = self(point, path), rng.normal(0, 0.1, len(path))
        self._owner = owners(lambda some: self(point, path + nudge * some) != base, len(path))
        self.separable = not np.any(self._owner == SEVERAL)

    def by_site(self, terms: np.ndarray, n: int) -> np.ndarray:
        """Totals of the terms that belong to one site."""
        owned = self._owner >= 0
        return np.bincount(self._owner[owned], terms[owned], n)

    def confirm(
        self, old: np.ndarray, new: np.ndarray, mixed: np.ndarray, took: np.ndarray
    ) -> bool:
        """Check the terms of a path that took some sites from a proposal. Failure is for good."""
        expected = np.where((self._owner >= 0) & took[np.maximum(self._owner, 0)], new, old)
        self.separable = bool(np.allclose(mixed, expected, rtol=1e-12, atol=0))
        return self.separable
