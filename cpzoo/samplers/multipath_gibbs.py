"""Gibbs sampling for several paths with a change each."""

from functools import partial

import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.programs.multipath import MultipathProgram
from cpzoo.samplers.compiled_sweep import CompiledSweep


class MultipathGibbs(CompiledSweep):
    """Draw the changes, the rates, their scales and the timing from their full conditionals.

    From Moloi and Groenewald, "Bayesian analysis of change-points in Poisson processes". The
    conditionals hold for `cpzoo.models.multipath_poisson` alone, so any other model is refused.

    Parameters
    ----------
    collapsed : bool
        Integrate out the rates and the timing, which mixes far better at a small concentration.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.multipath_poisson(cz.datasets.load("hus")) as model:
    ...     step = cz.samplers.MultipathGibbs(collapsed=True)
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints', 'rate', 'theta', 'timing']
    """

    name = "multipath_gibbs"

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        collapsed: bool = False,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        program = partial(MultipathProgram, method="auto" if collapsed else "paper")
        super().__init__(program=program, model=model, rng=rng)
