"""The default latent Poisson moves, for a model that was altered."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.kernels.changepoints import count
from cpzoo.kernels.latent import carried, density, sweep
from cpzoo.kernels.latent.density import State
from cpzoo.kernels.latent.gaussian import whiten
from cpzoo.kernels.latent.pilot import run_pilots
from cpzoo.kernels.latent.tuning import Tuning, adapt, settle
from cpzoo.programs.base import acceptance
from cpzoo.programs.latent_layout import Layout
from cpzoo.samplers._regimes import UnusedRegimes, regime_variables
from cpzoo.samplers._scale import scales_of
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class LatentSweepMetropolis(MetropolisStep):
    """Propose with the compiled sampler's moves, and accept against the model's own density.

    So a model with another prior or an added Potential keeps the good mixing of the zoo's.
    """

    name = "latent_sweep_metropolis"
    stats_dtypes_shapes = rates(*sweep.NAMES)

    def __init__(self, *, model: pm.Model | None = None, rng: RandomSeed = None) -> None:
        model = pm.modelcontext(model)
        names = Layout(model).names
        self._scales = scales_of(model, names)
        varying = [rv for rv in regime_variables(model) if rv.name in names]
        self._varying = {rv.name for rv in varying}
        self._unused = UnusedRegimes(model, varying, model["changepoints"])
        self._claim(model, [model[name] for name in names], rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._unused.seed(self.rng)
        self._tuning: Tuning | None = None

    def _read(self, point: Point) -> State:
        return self._layout.state({name: scale.read(point) for name, scale in self._scales.items()})

    def _propose(self, point: Point, old: State, new: State) -> tuple[Point, float]:
        """The point of a new state, and the Hastings terms that PyMC's space adds."""
        before, after = (count(state.changepoints, len(old.latent)) for state in (old, new))
        proposal, log_hastings = dict(point), 0.0
        for name, value in self._layout.values(new).items():
            scale, varies = self._scales[name], name in self._varying
            proposal[scale.key] = scale.unconstrain(value)
            log_hastings += scale.log_jacobian(point, before + 1 if varies else None)
            log_hastings -= scale.log_jacobian(proposal, after + 1 if varies else None)
        proposal, term = self._unused.complete(point, proposal, before, after)
        return proposal, log_hastings + term

    def _start(self, point: Point) -> tuple[Point, Tuning]:
        self._layout = Layout(self.model)
        problem, given = self._layout.problem, self._read(point)
        settled, tuning = settle(problem, given, run_pilots(self.rng, problem)[0])
        # If the model rules those coefficients out, the path alone takes the rate to its mode.
        path = density.log_rate(problem.design, settled)
        path -= density.regression(problem.design, given.changepoints, given.beta)
        path = settled.latent if len(problem.given) else path
        for state in (settled, given._replace(latent=path)):
            proposal = self._propose(point, given, state)[0]
            if np.isfinite(self.log_density(proposal)):
                return proposal, tuning
        return point, tuning

    def step(self, point: Point) -> tuple[Point, Stats]:
        if self._tuning is None:
            point, self._tuning = self._start(point)
        problem, tuning, state = self._layout.problem, self._tuning, self._read(point)
        accepted, tried = np.zeros((2, len(sweep.NAMES)))
        now, noise = float(self.log_density(point)), None
        for move in sweep.schedule(problem):
            if not sweep.applies(move, state):
                continue
            if move >= sweep.BLOCKS:
                # A move that is reversible for the zoo's density has its ratio as Hastings term.
                new, rate = sweep.update(move, self.rng, problem, tuning, state)
                log_hastings = density.log_density(problem, state) - density.log_density(
                    problem, new
                )
                moved = None
            else:
                noise, rate = noise or whiten(problem, tuning.sites, state), 1.0
                new, moved, log_hastings = carried.propose(
                    move, self.rng, problem, tuning, state, noise
                )
            tried[move] += 1
            if rate > 0 and log_hastings > -np.inf:
                proposal, term = self._propose(point, state, new)
                proposed = float(self.log_density(proposal))
                if self._accepts(proposed - now + log_hastings + term):
                    point, state, noise, now = proposal, new, moved, proposed
                    accepted[move] += rate
        if self.tune:
            adapt(problem, tuning, state, accepted[sweep.BLOCKS])
        stats = acceptance(sweep.NAMES, accepted, tried)
        return point, [{name: float(rate) for name, rate in stats.items()}]
