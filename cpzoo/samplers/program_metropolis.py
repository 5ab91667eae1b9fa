"""A compiled sampler as a proposal, for a model that is no longer quite its own."""

from collections.abc import Callable

import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.programs.base import Chain, Program
from cpzoo.samplers._scale import scales_of
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class ProgramMetropolis(MetropolisStep):
    """Propose by a sweep that is reversible for the program's density q, and accept on p / q.

    Where the model's density p is still q, every proposal is accepted.
    """

    name = "program_metropolis"
    stats_dtypes_shapes = rates("sweep")

    def __init__(
        self,
        *,
        program: Callable[[pm.Model], Program],
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._program = program
        self._scales = scales_of(model, program(model).names)
        self._claim(model, [model[name] for name in self._scales], rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._running: tuple[Program, Chain] | None = None

    def step(self, point: Point) -> tuple[Point, Stats]:
        old = {name: scale.read(point) for name, scale in self._scales.items()}
        if self._running is None:
            bound = self._program(self.model)
            self._running = bound, bound.chains([self.rng], old)[0]
        program, chain = self._running
        chain.move_to(old)
        new = {name: draws[0] for name, draws in chain.advance(1, 1, self.tune)[0].items()}
        proposal, log_hastings = dict(point), program.log_density(old) - program.log_density(new)
        for name, scale in self._scales.items():
            proposal[scale.key] = scale.unconstrain(new[name])
            log_hastings += scale.log_jacobian(point) - scale.log_jacobian(proposal)
        point, accepted = self._decide(point, proposal, log_hastings)
        return point, [{"accept_sweep": accepted}]
