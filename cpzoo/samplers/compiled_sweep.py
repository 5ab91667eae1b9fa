"""A compiled sampler as a PyMC step method."""

from collections.abc import Callable

import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.programs.base import Chain, Program, require_finite
from cpzoo.samplers._scale import scales_of
from cpzoo.samplers._step import Point, Stats, Step, rates


class CompiledSweep(Step):
    """One sweep of the chain behind `cpzoo.fit` per draw. It refuses a model that was altered."""

    name = "compiled_sweep"

    def __init__(
        self,
        *,
        program: Callable[[pm.Model], Program],
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._program, checked = program, program(model)
        checked.confirm()
        self._scales = scales_of(model, checked.names)
        self.stats_dtypes_shapes = rates(*checked.moves)
        self.stats_dtypes = [dict.fromkeys(self.stats_dtypes_shapes, float)]
        self._claim(model, [model[name] for name in checked.names], rng)

    def __getstate__(self) -> dict[str, object]:
        """A running chain stays behind. The next process starts its own."""
        return vars(self) | {"_chain": None}

    def start_chain(self) -> None:
        super().start_chain()
        self._chain: Chain | None = None

    def step(self, point: Point) -> tuple[Point, Stats]:
        values = {name: scale.read(point) for name, scale in self._scales.items()}
        if self._chain is None:
            [self._chain] = self._program(self.model).chains([self.rng], values)
        else:
            self._chain.move_to(values)
        draws, stats = self._chain.advance(1, 1, self.tune)
        require_finite(draws)
        drawn = {
            scale.key: scale.unconstrain(draws[name][0]) for name, scale in self._scales.items()
        }
        return {**point, **drawn}, [{name: rate[0] for name, rate in stats.items()}]
