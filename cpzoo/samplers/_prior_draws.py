"""Drawing some of a model's variables from their priors, given the rest of a point."""

import numpy as np
import pymc as pm
import pytensor
from pymc.pytensorf import collect_default_updates
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.tensor import TensorVariable

from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction

#: Needs no compiler, yet folds constants and spares copying a generator at each draw.
_IN_PLACE = Mode(linker="py", optimizer="fast_run").excluding("fusion", "cxx_only", "BlasOpt")


class PriorDraws:
    """The draws are unconstrained, and NaN where a transform rules the drawn value out."""

    def __init__(self, model: pm.Model, variables: list[TensorVariable]) -> None:
        draws = []
        for rv in variables:
            transform = model.rvs_to_transforms[rv]
            inputs = model.replace_rvs_by_values(rv.owner.inputs)
            draw = rv.owner.clone_with_new_inputs(inputs).outputs[rv.owner.outputs.index(rv)]
            draws.append(draw if transform is None else transform.forward(draw, *inputs))
        # Private generators, so that seeding a chain leaves the model's own untouched.
        shared = collect_default_updates(draws, inputs=model.value_vars)
        private = {generator: pytensor.shared(np.random.default_rng()) for generator in shared}
        self._generators = list(private.values())
        self._keys = [model.rvs_to_values[rv].name for rv in variables]
        self._draw = PointFunction(model, clone_replace(draws, private), mode=_IN_PLACE)

    def seed(self, rng: np.random.Generator) -> None:
        for generator in self._generators:
            generator.set_value(np.random.default_rng(rng.integers(2**63)))

    def __call__(self, point: Point) -> Point:
        with np.errstate(all="ignore"):
            return dict(zip(self._keys, self._draw(point), strict=True))
