"""The reversible jump between numbers of changes, in the product space."""

from typing import Any

import numpy as np
import pymc as pm

from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.changepoints import count
from cpzoo.kernels.switch import propose_switch, tune_scales
from cpzoo.samplers._locations import Locations
from cpzoo.samplers._regimes import UnusedRegimes, regime_variables
from cpzoo.samplers._scale import Scale
from cpzoo.samplers._step import MetropolisStep, Point, Stats, free_variables, rates


class MomentMatchedSwitch(MetropolisStep):
    """Add a change by splitting a regime's parameters, or drop one by merging them.

    From Utazi, "Bayesian single changepoint estimation in a parameter-driven model". The two new
    values keep the old one as their length-weighted mean, and differ by a Normal draw. The scales
    of those draws follow the differences seen in warm-up, and are fixed afterwards.

    Only the changepoints count as sampled by this step: PyMC still assigns a step to the
    parameters, which need moves of their own.

    Parameters
    ----------
    vars : list of variables, optional
        The `Changepoints` variable and those with a row per regime. By default, the model's only
        `Changepoints` and every variable whose first dimension is named "regime".
    scale : float
        Where the scales start.
    """

    name = "moment_matched_switch"
    stats_dtypes_shapes = rates("switch")

    def __init__(
        self,
        vars: Any = None,
        *,
        scale: float = 0.5,
        model: pm.Model | None = None,
        rng: Any = None,
    ) -> None:
        if not 0 < scale < np.inf:
            raise ValueError(f"scale must be positive; got {scale}.")
        model = pm.modelcontext(model)
        self.scale = float(scale)
        given = [] if vars is None else free_variables(model, vars)
        varying = [rv for rv in given if rv.dtype.startswith("float")] or regime_variables(model)
        self._locations = Locations(model, [rv for rv in given if rv not in varying] or None)
        prior, start = self._locations.prior, model.initial_point()
        if prior.fewest == prior.most:
            raise UnsupportedModelError(
                "MomentMatchedSwitch needs an unknown number of changes, such as (0, 1)."
            )
        self._scales = [Scale(model, rv, strict=False) for rv in varying]
        shapes = [start[scale.key].shape for scale in self._scales]
        if {shape[:1] for shape in shapes} != {(prior.most + 1,)}:
            raise UnsupportedModelError(
                f"MomentMatchedSwitch needs variables with {prior.most + 1} rows, one per regime. "
                'Pass them, or name their first dimension "regime".'
            )
        self._edges = np.cumsum([np.prod(shape[1:], dtype=int) for shape in shapes])
        self._unused = UnusedRegimes(model, varying, self._locations.rv)
        self._claim(model, [self._locations.rv], rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._locations.refresh()
        self._unused.seed(self.rng)
        self.gap_scales, self._seen = np.full(self._edges[-1], self.scale), np.zeros(1)

    def step(self, point: Point) -> tuple[Point, Stats]:
        prior, now = self._locations.prior, self._locations.read(point)
        values = np.hstack(
            [scale.read(point).reshape(prior.most + 1, -1) for scale in self._scales]
        )
        old = count(now, prior.n)
        if self.tune:
            tune_scales(self.gap_scales, self._seen, values, old)
        moved, values, log_hastings = propose_switch(self.rng, prior, now, values, self.gap_scales)
        new = count(moved, prior.n)
        proposal = self._locations.write(point, moved)
        for scale, part in zip(self._scales, np.hsplit(values, self._edges[:-1]), strict=True):
            proposal = scale.write(proposal, part)
            # The map's Jacobian is 1 on the natural scale, where the density must then be taken.
            log_hastings += scale.log_jacobian(point, old + 1) - scale.log_jacobian(
                proposal, new + 1
            )
        proposal, term = self._unused.complete(point, proposal, old, new)
        point, accepted = self._decide(point, proposal, log_hastings + term)
        return point, [{"accept_switch": accepted}]
