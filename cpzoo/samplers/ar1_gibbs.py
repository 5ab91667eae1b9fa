"""Conjugate updates of a switching AR(1)'s parameters."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import free_variables
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.ar1 import ALPHA, TAU, propose_parameter
from cpzoo.programs.process import conjugate_priors
from cpzoo.samplers._ar1 import Process, free_parameters
from cpzoo.samplers._scale import Scale
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class AR1Gibbs(MetropolisStep):
    """Draw alpha from a truncated Normal and tau from a Gamma, given the latent path.

    From Utazi, "Bayesian single changepoint estimation in a parameter-driven model". Every draw
    passes through an acceptance step against the model's density. With conjugate priors that only
    corrects the first alpha for the stationary start; with any others it keeps the step right.

    Parameters
    ----------
    vars : list of variables, optional
        The alpha or tau, or both, of the model's `SwitchingAR1`; by default both.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.latent_poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.AR1Gibbs()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['alpha', 'tau']
    """

    name = "ar1_gibbs"
    stats_dtypes_shapes = rates("alpha", "tau")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._process = Process(model)
        found = free_parameters(model, self._process.rv)
        wanted = list(found.values()) if vars is None else free_variables(model, vars)
        if not wanted or set(wanted) - set(found.values()):
            raise UnsupportedModelError(
                "AR1Gibbs updates free variables that are passed unchanged as the alpha or tau of "
                f"the SwitchingAR1; here those are {[rv.name for rv in found.values()]}."
            )
        self._variables = {column: rv for column, rv in found.items() if rv in wanted}
        self._scales = {column: Scale(model, rv) for column, rv in self._variables.items()}
        self._claim(model, wanted, rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._process.refresh()
        self._priors: np.ndarray | None = None

    def step(self, point: Point) -> tuple[Point, Stats]:
        outcomes: dict[int, list[float]] = {ALPHA: [], TAU: []}
        changepoints, ar = self._process.read(point)
        if self._priors is None:
            self._priors = conjugate_priors(self._variables, len(ar))[0]
        path = self._process.path(point)
        for column, scale in self._scales.items():
            rows = np.size(point[scale.key])
            for first in range(rows):
                last = first + 1 if rows > 1 else len(ar)
                moved, log_hastings = propose_parameter(
                    self.rng, path, changepoints, ar, self._priors, column, first, last
                )
                proposal = scale.write(point, moved[:rows, column])
                log_hastings += scale.log_jacobian(point) - scale.log_jacobian(proposal)
                point, accepted = self._decide(point, proposal, log_hastings)
                ar = moved if accepted else ar
                outcomes[column].append(accepted)
        alpha, tau = (np.mean(outcomes[column] or np.nan) for column in (ALPHA, TAU))
        return point, [{"accept_alpha": alpha, "accept_tau": tau}]
