"""All the changepoints at once, given the regimes' parameters."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import parents
from cpzoo.distributions.types import TensorLike, Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.hidden_markov import draw_changepoints, log_path_weight
from cpzoo.programs.locations import Locations
from cpzoo.programs.point_function import PointFunction
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class ForwardBackward(MetropolisStep):
    """Filter the regimes forward in time, and draw the changepoints backward.

    From Chib, "Estimation and comparison of multiple change-point models". The draw is accepted
    against the model's density: always, if the arguments describe the model exactly.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` variable with a fixed number of changes; by default the model's only one.
    log_likelihood : tensor, optional
        (time, regime): each observation's log likelihood, were it in each regime. By default it
        is worked out from the model's one observed variable.
    stay : tensor, optional
        Each regime's probability of lasting another step, the last regime excepted. By default
        the variable named "stay", and without one, equal probabilities.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.hidden_markov_poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.ForwardBackward()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints']
    """

    name = "forward_backward"
    stats_dtypes_shapes = rates("regimes")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        log_likelihood: TensorLike | None = None,
        stay: TensorLike | None = None,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._locations = Locations(model, vars)
        prior, rv = self._locations.prior, self._locations.rv
        if not 0 < prior.fewest == prior.most or rv.ndim != 1:
            raise UnsupportedModelError("ForwardBackward needs Changepoints with a fixed number.")
        # Staying for certain, as the last regime does, weighs all placements alike.
        stay = (
            model.named_vars.get("stay", pt.full(prior.most, 1 - 1e-12)) if stay is None else stay
        )
        given = [pt.as_tensor(graph) for graph in (stay, log_likelihood) if graph is not None]
        if rv in parents(model, given[1:]) or rv in parents(model, given[:1]):
            raise UnsupportedModelError(
                "log_likelihood and stay must not depend on the changepoints."
            )
        self._given = PointFunction(model, model.replace_rvs_by_values(given))
        self._pointwise = None if log_likelihood is not None else _pointwise(model, prior.n)
        self._claim(model, [rv], rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._locations.begin_sampling()

    def _emission(self, point: Point) -> np.ndarray:
        """The pointwise log likelihood, with the whole series put in one regime after another."""
        assert self._pointwise is not None
        prior = self._locations.prior
        placements = np.where(np.tri(prior.most + 1, prior.most, -1), 0, prior.n)
        return np.column_stack(
            [np.array(self._pointwise(self._locations.write(point, m))) for m in placements]
        )

    def step(self, point: Point) -> tuple[Point, Stats]:
        stay, *given = (np.array(value, dtype=float, order="C") for value in self._given(point))
        emission = given[0] if given else self._emission(point)
        old, new = self._locations.read(point), draw_changepoints(self.rng, emission, stay)
        log_hastings = log_path_weight(emission, stay, old) - log_path_weight(emission, stay, new)
        point, accepted = self._decide(point, self._locations.write(point, new), log_hastings)
        return point, [{"accept_regimes": accepted}]


def _pointwise(model: pm.Model, n: int) -> PointFunction:
    terms = model.logp(model.observed_RVs, sum=False) if len(model.observed_RVs) == 1 else []
    if terms and "observed" in model.named_vars:
        terms = [pt.zeros(model.dim_lengths["time"])[model["observed"]].set(terms[0])]
    function = PointFunction(model, terms[0]) if terms else None
    if function is None or function(model.initial_point()).shape != (n,):
        raise UnsupportedModelError(
            f"ForwardBackward needs log_likelihood, or one observed variable of length {n}."
        )
    return function
