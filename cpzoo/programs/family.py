"""The one description of a zoo model, which all other packages work from.

Each model's file makes a `Family`, and signs the PyMC models that it builds with it. The signature
travels in the model's graph, so it survives `pm.do`, copying, and pickling for another process.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.distributions.fingerprint import fingerprint
from cpzoo.engine.terms.base import Effect
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.base import Program
from cpzoo.programs.segmented_draws import Draws

__all__ = ["Draws", "Effect", "Family", "family_of"]
UNSCORED = "The values of a table cannot be scored one by one, since its columns share their noise."


@dataclass(frozen=True, kw_only=True)
class Family:
    #: The function in `cpzoo.models` that builds the model. Saved results refer to it by name.
    build: Callable[..., pm.Model]
    #: Completes "Model: ...", for a reader who does not know the name.
    title: str
    #: The compiled sampler, called as ``program(model, method=...)``.
    program: Callable[..., Program]
    #: From a model, a method and the variables meant for NUTS, to step methods. Like `program`,
    #: it raises `UnsupportedModelError` to give way to the general steps.
    steps: Callable[[pm.Model, str, list[TensorVariable]], list[BlockedStep]]
    #: The mean and variance of the observation at each time, for each draw.
    moments: Callable[[Draws], tuple[np.ndarray, np.ndarray]]
    #: Each observation's log likelihood, for each draw; NaN where there is none. It is None if
    #: the observations cannot be scored one by one.
    log_likelihood: Callable[[Draws], np.ndarray] | None
    #: Predictive draws (draw, step), from the draws and the data and parameters of each step.
    forecast: Callable[[Draws, Draws, np.random.Generator], np.ndarray]
    #: What changes, in the data's units, from the draws and the names of the design's columns.
    effects: Callable[[Draws, list[str]], list[Effect]]
    #: The probability of each regime at each time, where the model can do better than counting.
    regimes: Callable[[Draws], np.ndarray] | None = None
    #: Variables that are sampled for convenience, and that a summary leaves out.
    hidden: tuple[str, ...] = ()
    #: Whether `cpzoo.exact` solves the model under its default priors.
    conjugate: bool = False
    #: Whether it takes one series, ``y``, and nothing else, so that `cpzoo.detect` can use it.
    for_detect: bool = True

    def scores(self, draws: Draws) -> np.ndarray:
        """Return `log_likelihood`, or raise an error that says why there is none."""
        if self.log_likelihood is None:
            raise ValueError(UNSCORED)
        return self.log_likelihood(draws)

    @property
    def name(self) -> str:
        return self.build.__name__

    def sign(self, model: pm.Model) -> pm.Model:
        """Mark a model as this family's. The name also reaches its results, as a coordinate."""
        with model:
            model.add_coord("family", [self.name])
            signature = pm.Data("cpzoo", np.ones(1), dims="family")
        signature.tag.family, signature.tag.fingerprint = self, fingerprint(model)
        for rv in model.free_RVs:
            rv.tag.cpzoo = True
        return model


def family_of(model: pm.Model) -> Family:
    """The family of the zoo model that this is, or was before a user altered it."""
    signature = model.named_vars.get("cpzoo")
    if signature is None or not hasattr(signature.tag, "family"):
        raise UnsupportedModelError("the model was not made by cpzoo.models")
    return signature.tag.family
