"""Compiled samplers, which work on arrays and never evaluate the model's own density.

That makes them fast, and right only for the model that they were derived for. So none is used
until `Program.confirm` has found that the model at hand is that one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.abstract import _logprob
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.replace import clone_replace

from cpzoo.data.series import LONG
from cpzoo.distributions.fingerprint import fingerprint
from cpzoo.distributions.introspect import INTERPRETED, as_gamma, as_normal, once_per_model
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.model_data import named, observed_values

#: Natural values of the free variables, by name.
Values = dict[str, np.ndarray]


class Chain(ABC):
    @abstractmethod
    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        """Run on, and return the draws and their statistics, each with the draws first."""

    @abstractmethod
    def move_to(self, values: Values) -> None:
        """Continue from these values, which another step has drawn."""


class Program(ABC):
    """A compiled sampler, bound to the data and priors that a model holds now."""

    #: The free variables that it draws, and the moves whose acceptance it reports.
    names: tuple[str, ...]
    moves: tuple[str, ...] = ()
    observed: tuple[str, ...] = ("y",)
    #: Rough seconds per sweep. It sizes batches and the sampling budget, reproducibly.
    cost: float
    #: The share of the usual budget that its chains may spend.
    patience = 1.0
    #: Default warm-up, and sweeps per stored draw when the length of the run is left to `fit`.
    tune, thin = 500, 1
    #: The draws of each chain that are enough to plot a fit and to forecast.
    glimpse = 200
    #: The size of the numbers that cancel in the model's log density; by default the data's total.
    magnitude: float | None = None
    #: Whether there is a faster, approximate way, and whether the model is large enough to need it.
    can_approximate = is_large = False
    #: If this program is itself an approximation, a sentence that says so.
    note = ""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        #: Variables whose prior is of another family, and was replaced by an approximation.
        self.approximated: list[str] = []

    def prior_draws_to_approximate(self, name: str) -> np.ndarray:
        """Draws of a prior that the program cannot take as it is, to fit an approximation to."""
        self.approximated.append(name)
        return pm.draw(self.model[name], 200, random_seed=0, mode=INTERPRETED)

    def normal_prior(self, name: str) -> tuple[np.ndarray, ...]:
        """A variable's Normal mean and precision."""
        return as_normal(named(self.model, name, free=True)) or wide_normal(
            self.prior_draws_to_approximate(name)
        )

    def gamma_prior(self, name: str, same: bool = True) -> tuple[np.ndarray, ...]:
        """A variable's Gamma shape and rate. With ``same``, its elements must share them."""
        prior = as_gamma(named(self.model, name, free=True))
        if prior is not None and not (same and any(map(np.ptp, prior))):
            return tuple(value.flat[0] for value in prior) if same else prior
        draws = self.prior_draws_to_approximate(name)
        low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=None if same else 0)
        shape = np.maximum(np.log(high / low) ** -2, 0.2)
        return shape, shape / middle

    @abstractmethod
    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        """A chain for each generator, by default from dispersed points.

        ``each`` works like `map`, and may spread any preparation over several cores.
        """

    @abstractmethod
    def random_point(self, rng: np.random.Generator) -> Values:
        """Plausible values at which to compare densities."""

    @abstractmethod
    def log_density(self, values: Values) -> float:
        """The joint density that the sampler leaves invariant, up to a constant."""

    def approximation(self) -> "Program":
        raise NotImplementedError

    def priors(self) -> dict[str, Any]:
        """The priors' parameters that a result must record for its summary, ready for JSON."""
        return {}

    def confirm(self) -> None:
        """Raise `UnsupportedModelError` unless the model is the one that this was made for.

        Its graph must be as it was built. The densities are compared too, at some random points,
        which checks the data that it holds now, and this program itself.
        """
        model = self.model
        if self.approximated:
            raise UnsupportedModelError(f"the prior of {self.approximated[0]} is not conjugate")
        known = self.names + self.observed
        extra = [v.name for v in (*model.basic_RVs, *model.potentials) if v.name not in known]
        if extra:
            raise UnsupportedModelError(f"the model has more in it: {', '.join(extra)}")
        signature = getattr(model.named_vars.get("cpzoo"), "tag", None)
        if getattr(signature, "fingerprint", None) != fingerprint(model):
            raise UnsupportedModelError("its log density or a transform is not the zoo model's")
        density = _natural_density(model, self.names)
        rng = np.random.default_rng(0)
        long = observed_values(model).size > LONG
        points = [self.random_point(rng) for _ in range(3 if long else 8)]
        try:
            with np.errstate(all="ignore"):
                terms = [density(*(point[name] for name in self.names)) for point in points]
        except ParameterValueError as error:
            raise UnsupportedModelError(f"it rules out plausible values ({error})") from None
        theirs = np.array([sum(map(np.sum, each)) for each in terms])
        gaps = theirs - [self.log_density(point) for point in points]
        magnitude = self.magnitude or np.abs(observed_values(model)).sum()
        rounding = 1e-13 * magnitude + 1e-10 * np.abs(theirs).max()
        if not np.ptp(gaps) < 1e-6 + rounding:
            raise UnsupportedModelError("its log density is not that of the zoo's model")


def started_at(start: Values | None, chains: list[Chain]) -> list[Chain]:
    """Return the chains, moved to the start if there is one."""
    if start:
        for chain in chains:
            chain.move_to(start)
    return chains


def wide_normal(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and precision of a Normal that covers the draws with room to spare."""
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
    return middle, (1.5 * (high - low)) ** -2


@once_per_model
def _natural_density(model: pm.Model, names: tuple[str, ...]) -> Callable:
    """The terms of the model's log density, from untransformed values, with no compiler."""
    inputs = {model[name]: model[name].type() for name in names}
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    values = inputs | observed
    terms: list = []
    # Node by node, as `model.logp` would, but without its rewriting: there is nothing to derive.
    for node in dict.fromkeys(rv.owner for rv in values):
        term = _logprob(node.op, [values[rv] for rv in node.outputs if rv in values], *node.inputs)
        terms += term if isinstance(term, list | tuple) else [term]
    graphs = clone_replace(terms, values, rebuild_strict=False)
    return pytensor.function(list(inputs.values()), graphs, mode=INTERPRETED)


def acceptance(moves: tuple[str, ...], accepted: np.ndarray, tried: np.ndarray) -> Values:
    """Per-draw acceptance rates, NaN where a move was not tried."""
    rate = accepted / np.where(tried > 0, tried, np.nan)
    return {f"accept_{move}": rate[..., i] for i, move in enumerate(moves)}


def require_finite(values: Values) -> Values:
    """The draws, unless the arithmetic has broken down."""
    for name, draws in values.items():
        if not np.isfinite(draws).all():
            raise ValueError(
                f"The sampler's value of {name} is NaN or infinite, because its arithmetic "
                "overflowed or lost all precision. The data, the covariates or the priors are too "
                "extreme in scale: rescale them toward 1, or use a narrower prior."
            )
    return values
