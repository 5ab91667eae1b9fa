"""All the changepoints at once, with the regimes' parameters integrated out."""

from functools import partial

import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.family import family_of
from cpzoo.samplers.program_metropolis import ProgramMetropolis


class CollapsedChangepoints(ProgramMetropolis):
    """Draw the number and places of the changes from their marginal, then each regime given them.

    The draw uses the recursion of Fearnhead, "Exact and efficient Bayesian inference for multiple
    changepoint problems", and ignores the present state. For one of the zoo's conjugate models it
    is always accepted; if the model was altered, it is an independence proposal.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.CollapsedChangepoints()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints', 'rate']
    """

    name = "collapsed_changepoints"

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        program = partial(family_of(model).program, method="auto")
        if not isinstance(program(model), ConjugateProgram):
            raise UnsupportedModelError("CollapsedChangepoints needs a conjugate model.")
        super().__init__(program=program, model=model, rng=rng)
