"""The product space: regimes that are switched off follow their prior.

A move that adds regimes discards as many unused rows, and a move that drops some draws new unused
rows from the prior. The prior density of those rows is then a term of the Hastings ratio.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.switch import tune_scales
from cpzoo.programs.locations import Locations
from cpzoo.programs.point_function import PointFunction
from cpzoo.samplers._prior_draws import PriorDraws
from cpzoo.samplers._scale import Scale
from cpzoo.samplers._step import Point


def regime_variables(model: pm.Model) -> list[TensorVariable]:
    """The free, continuous variables whose first dimension is named "regime"."""
    return [
        rv
        for rv in model.free_RVs
        if tuple(model.named_vars_to_dims.get(rv.name, ()))[:1] == ("regime",)
        and rv.dtype.startswith("float")
    ]


class UnusedRegimes:
    def __init__(self, model: pm.Model, variables: list[TensorVariable], changepoints: Any) -> None:
        for rv in variables:
            tangled = set(parents(model, rv.owner.inputs)) & {changepoints, *variables}
            transform = model.rvs_to_transforms[rv]
            if tangled or rv.owner.op.ndim_supp or getattr(transform, "ndim_supp", 0):
                raise UnsupportedModelError(
                    f"The prior of {rv.name} must be independent across regimes, and must not "
                    "depend on the changepoints or on another per-regime variable."
                )
        self._draw = PriorDraws(model, variables)
        self._keys = [model.rvs_to_values[rv].name for rv in variables]
        terms = model.logp(variables, sum=False)
        rows = [term.sum(axis=tuple(range(1, term.ndim))) for term in terms]
        self._log_priors = PointFunction(model, pt.add(*rows))

    def seed(self, rng: np.random.Generator) -> None:
        self._draw.seed(rng)

    def complete(self, point: Point, proposal: Point, old: int, new: int) -> tuple[Point, float]:
        """Settle the unused rows of a proposal that goes from ``old`` to ``new`` changes.

        Returns the completed proposal and the Hastings term.
        """
        proposal = dict(proposal)
        for key in self._keys:
            proposal[key] = np.concatenate([proposal[key][: new + 1], point[key][new + 1 :]])
        rows = slice(min(old, new) + 1, max(old, new) + 1)
        if new >= old:
            return proposal, float(self._log_priors(point)[rows].sum()) if new > old else 0.0
        # A draw that a transform rules out is NaN, and the move is rejected. One that a very
        # diffuse prior has made underflow is infinite, and says nothing about the move.
        for _ in range(100):
            for key, draw in self._draw(proposal).items():
                proposal[key][rows] = draw[rows]
            if not any(np.isinf(proposal[key][rows]).any() for key in self._keys):
                break
        log_prior = float(self._log_priors(proposal)[rows].sum())
        return proposal, -log_prior


class RegimeRows:
    """The per-regime variables as one table of natural values, for splitting and merging."""

    def __init__(
        self,
        model: pm.Model,
        locations: Locations,
        variables: list[TensorVariable] | None = None,
        scale: float = 0.5,
    ) -> None:
        variables = variables or regime_variables(model)
        self._scales = [Scale(model, rv, strict=False) for rv in variables]
        start, self._regimes = model.initial_point(), locations.prior.most + 1
        shapes = [start[scale.key].shape for scale in self._scales]
        if {shape[:1] for shape in shapes} != {(self._regimes,)}:
            raise UnsupportedModelError(
                f"This step needs variables with {self._regimes} rows, one per regime. "
                'Pass them, or name their first dimension "regime".'
            )
        self._edges = np.cumsum([np.prod(shape[1:], dtype=int) for shape in shapes])
        self._unused, self._first_scale = UnusedRegimes(model, variables, locations.rv), scale

    def start_chain(self, rng: np.random.Generator) -> None:
        self._unused.seed(rng)
        self.gap_scales, self._seen = np.full(self._edges[-1], self._first_scale), np.zeros(1)

    def read(self, point: Point, tune_with: int) -> np.ndarray:
        """The table. The gaps at its first ``tune_with`` changes go into the tuning."""
        values = np.hstack([scale.read(point).reshape(self._regimes, -1) for scale in self._scales])
        tune_scales(self.gap_scales, self._seen, values, tune_with)
        return values

    def write(
        self, point: Point, proposal: Point, values: np.ndarray, old: int, new: int
    ) -> tuple[Point, float]:
        """Put a table into a proposal from ``old`` to ``new`` changes; add the Hastings terms."""
        log_hastings = 0.0
        for scale, part in zip(self._scales, np.hsplit(values, self._edges[:-1]), strict=True):
            proposal = scale.write(proposal, part)
            # A split's Jacobian is 1 on the natural scale, where the density must then be taken.
            log_hastings += scale.log_jacobian(point, old + 1) - scale.log_jacobian(
                proposal, new + 1
            )
        proposal, term = self._unused.complete(point, proposal, old, new)
        return proposal, log_hastings + term
