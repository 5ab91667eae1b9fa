"""Births and deaths of changes that refit the parameters, for models whose regimes are linked."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import inputs_of, once_per_model, parameters, parents
from cpzoo.distributions.switching_ar1 import SwitchingAR1RV
from cpzoo.distributions.types import Variables
from cpzoo.kernels import set_moves
from cpzoo.kernels.changepoints import count
from cpzoo.kernels.newton import Gaussian, approximate
from cpzoo.programs.base import acceptance
from cpzoo.programs.density import imputed, likelihood_of, marginal_logp
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.samplers._joint import JointStep
from cpzoo.samplers._step import Stats, rates

#: A fit costs a gradient per value, and its matrix their square.
_MOST_VALUES = 100
_MOVES = (*set_moves.NAMES, "restart", "refit")
_RESTART, _REFIT = len(_MOVES) - 2, len(_MOVES) - 1
_SWEEP = (set_moves.SHIFT, set_moves.SWITCH, set_moves.PAIR, set_moves.SHIFT, set_moves.SWITCH)
_FLAT = "cpzoo_flat_values"


def likelihood_parameters(model: pm.Model, changepoints: TensorVariable) -> list[TensorVariable]:
    """The free variables that enter the likelihood along with the changes."""
    graphs = inputs_of(model, likelihood_of(model, changepoints))
    return [rv for rv in parents(model, graphs) if rv in model.free_RVs and rv is not changepoints]


def _block(model: pm.Model, locations: Locations, start: Point) -> list[TensorVariable]:
    """The variables that follow the changes. Latent paths are too long to. Positive scalars, which
    are scales as a rule, stay behind if they can: given those, the rest is close to Gaussian."""
    sizes = {
        rv: start[model.rvs_to_values[rv].name].size
        for rv in likelihood_parameters(model, locations.rv)
        if rv.dtype.startswith("float") and not isinstance(rv.owner.op, SwitchingAR1RV)
    }
    scales = [
        rv
        for rv in sizes
        if not rv.ndim and getattr(model.rvs_to_transforms[rv], "name", "") == "log"
    ]
    smallest_first = sorted(
        [rv for rv in sizes if rv not in scales] or scales, key=sizes.__getitem__
    )
    totals = np.cumsum([sizes[rv] for rv in smallest_first])
    return smallest_first[: np.searchsorted(totals, _MOST_VALUES, side="right")]


def _rounded_kinks(model: pm.Model) -> TensorVariable:
    """Turns each Laplace density's -|z| into -sqrt(1 + z**2), since Newton's method stops at a
    kink."""
    total = pt.zeros(())
    for rv in model.basic_RVs:
        if isinstance(rv.owner.op, pm.Laplace.rv_type) and rv not in imputed(model):
            value, centre, scale = model.replace_rvs_by_values([rv, *parameters(rv)])
            z = (value - centre) / scale
            total += (pt.abs(z) - pt.sqrt(1 + z**2)).sum()
    return total


@once_per_model
def _objective(
    model: pm.Model, shapes: tuple[tuple[TensorVariable, tuple], ...]
) -> PointFunction | None:
    """The log density and its gradient in one flat vector of values, if it has a gradient."""
    flat, parts, used = pt.dvector(_FLAT), {}, 0
    for value, shape in shapes:
        size = int(np.prod(shape))
        parts[value] = flat[used : used + size].reshape(shape).astype(value.dtype)
        parts[value] = value.type.filter_variable(parts[value])
        used += size
    logp = rewrite_pregrad(graph_replace(marginal_logp(model) + _rounded_kinks(model), parts))
    try:
        gradient = pytensor.grad(logp, flat)
    except (NotImplementedError, pytensor.gradient.NullTypeGradError):
        return None
    return PointFunction(
        model, [logp, gradient], [flat, *(v for v in model.value_vars if v not in parts)]
    )


class LaplaceBirthDeath(JointStep):
    """Add, remove or move changes, one or two at a time, and refit the parameters to suit.

    For each set of changes, Newton's method finds a Gaussian approximation to the parameters'
    conditional posterior. A move keeps their standardized residual, as in Green's automatic generic
    sampler, and is accepted against the model's density. It needs no structure but a gradient, so
    it serves joined slopes, ordered or random-walk priors, and latent paths.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` variable or a switchpoint; by default the model's only one.

    Attributes
    ----------
    refitted : list of variables
        The parameters that follow the changes. They need a step of their own as well.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.LaplaceBirthDeath()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints']
    """

    name = "laplace_birth_death"
    stats_dtypes_shapes = rates(*_MOVES)

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._sets, start = Locations.each(model, vars), model.initial_point(0)
        block = _block(model, self._sets[0], start)
        shapes = {
            model.rvs_to_values[rv]: start[model.rvs_to_values[rv].name].shape for rv in block
        }
        self._objective = _objective(model, tuple(shapes.items())) if block else None
        self.refitted = block if self._objective else []
        self._shapes = {value.name: shape for value, shape in shapes.items() if self._objective}
        self._claim(model, [self._sets[0].rv], rng)
        self._held = [k for k in start if k not in (*self._shapes, *(v.name for v in self.vars))]

    def start_chain(self) -> None:
        super().start_chain()
        for locations in self._sets:
            locations.begin_sampling()
        #: Where Newton's method starts for each number of changes. It is fixed after warm-up.
        self._origins: dict[int, Gaussian] = {}
        self._fits: dict[bytes, Gaussian] = {}
        self._given = b""

    def _flat(self, point: Point) -> np.ndarray:
        return np.concatenate([point[key].ravel() for key in self._shapes], dtype=float)

    def _unflat(self, point: Point, flat: np.ndarray) -> Point:
        point, used = dict(point), 0
        for key, shape in self._shapes.items():
            old = point[key]
            point[key], used = (
                flat[used : used + old.size].reshape(shape).astype(old.dtype),
                used + old.size,
            )
        return point

    def _evaluate(self, point: Point, flat: np.ndarray) -> tuple[float, np.ndarray]:
        assert self._objective is not None
        point[_FLAT] = flat
        value, gradient = self._objective(point)
        return float(value), gradient

    def _number(self, point: Point) -> int:
        return sum(count(each.read(point), each.prior.n) for each in self._sets)

    def _fit(self, point: Point) -> Gaussian:
        """The approximation at the point's changes. It must not depend on the values it is for."""
        key = point[self._sets[0].key].tobytes()
        if key not in self._fits:
            changes = self._number(point)
            origin = self._origins[min(self._origins, key=lambda k: abs(k - changes))]
            self._fits[key] = approximate(
                partial(self._evaluate, dict(point)), origin.mode, origin.spacing
            )
        return self._fits[key]

    def _prepare(self, point: Point) -> Point:
        """Forget the fits if what they were made for has changed, and learn from warm-up."""
        given = b"".join(point[key].tobytes() for key in self._held)
        if given != self._given or len(self._fits) > 2000:
            self._fits, self._given = {}, given
        if not self._origins:
            flat = self._flat(point)
            first = approximate(partial(self._evaluate, dict(point)), flat, 0.01 * (1 + abs(flat)))
            self._origins[self._number(point)] = first
        elif self.tune and self._sweeps % 4 == 0:
            self._origins[self._number(point)], self._fits = self._fit(point), {}
        if self.tune and self._sweeps < 10:  # far out in a tail, the residual could never shrink
            start = self._unflat(
                point, self._fit(point).colour(self.rng.normal(0, 0.5, len(self._flat(point))))
            )
            point = (
                start
                if self.log_density(start) > self.log_density(point) + len(self._flat(point))
                else point
            )
        return point

    def _carry(self, point: Point, proposal: Point, keep: float) -> tuple[Point, float]:
        """Refit the parameters, keeping that share of their residual; and the Hastings term."""
        if not self._shapes:
            return proposal, 0.0
        old, new = self._fit(point), self._fit(proposal)
        before = old.whiten(self._flat(point))
        after = keep * before + np.sqrt(1 - keep**2) * self.rng.standard_normal(len(before))
        log_hastings = (after @ after - before @ before) / 2 + old.log_det - new.log_det
        return self._unflat(proposal, new.colour(after)), log_hastings

    def _propose(self, point: Point, locations: Locations, move: int) -> tuple[Point, float]:
        now, prior = locations.read(point), locations.prior
        if move == _REFIT:
            return self._carry(point, point, 1 - self.rng.random() ** 2)
        if move == _RESTART:  # it connects any numbers that the prior allows
            moved = locations.draw(self.rng)
            log_hastings = locations.log_draw_density(now) - locations.log_draw_density(moved)
        else:
            moved, log_hastings = set_moves.propose(self.rng, prior, now, move)
        if log_hastings == -np.inf:
            return point, log_hastings
        proposal, term = self._carry(point, locations.write(point, moved), 1.0)
        return proposal, log_hastings + term

    def step(self, point: Point) -> tuple[Point, Stats]:
        accepted, tried = np.zeros((2, len(_MOVES)))
        for locations in self._sets if self.tune and not self._sweeps else ():
            point = self._disperse(point, locations)
        point = self._roam(point, self._sets)
        point = self._prepare(point) if self._shapes else point
        for locations in [each for each in self._sets if each.holds(point)]:
            far = _RESTART if self._sweeps % 4 == 0 else set_moves.JUMP
            for move in (*_SWEEP, far, _REFIT):
                with np.errstate(all="ignore"):
                    point, outcome = self._decide(point, *self._propose(point, locations, move))
                accepted[move] += outcome
                tried[move] += 1
        stats = {name: float(rate) for name, rate in acceptance(_MOVES, accepted, tried).items()}
        return self._finish(point), [stats]
