"""The automatic generic sampler for the ordinal probit model."""

from functools import partial

import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.ordinal import OrdinalProgram
from cpzoo.samplers.program_metropolis import ProgramMetropolis


class AutomaticGeneric(ProgramMetropolis):
    """Add, delete or swap several changes, keeping the parameters' standardized residual.

    From Lam, Jin, Jiang and Yin, "A variable selection approach to multiple change-points detection
    with ordinal data". It takes `cpzoo.models.ordinal_probit`, altered or not.

    Parameters
    ----------
    most_at_once, omega
        A move touches 1 + Binomial(most_at_once - 1, omega) changes; the paper's M and omega.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.ordinal_probit([0, 1, 0, 0, 2, 1, 2, 2], expected_changes=1) as model:
    ...     step = cz.samplers.AutomaticGeneric()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints', 'jump', 'log_gap']
    """

    name = "automatic_generic"

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        most_at_once: int = 3,
        omega: float = 0.25,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        if most_at_once < 1 or not 0 <= omega < 1:
            raise ValueError(
                f"most_at_once must be at least 1 and omega in [0, 1); got {most_at_once}, {omega}."
            )
        model = pm.modelcontext(model)
        if "category" not in model.coords:
            raise UnsupportedModelError("AutomaticGeneric needs cz.models.ordinal_probit.")
        program = partial(OrdinalProgram, method="paper", most_at_once=most_at_once, omega=omega)
        super().__init__(program=program, model=model, rng=rng)
