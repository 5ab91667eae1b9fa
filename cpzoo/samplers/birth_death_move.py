"""Birth, death, jump and jiggle."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import birth_death, switch
from cpzoo.kernels import changepoints as cps
from cpzoo.programs.birth_death import PROBABILITIES, BirthDeathProgram, move_table
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.family import family_of
from cpzoo.programs.locations import Locations
from cpzoo.samplers._regimes import RegimeRows
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates
from cpzoo.samplers.compiled_sweep import CompiledSweep


def _collapsed_program(model: pm.Model, **options: Any) -> BirthDeathProgram:
    conjugate = family_of(model).program(model, method="auto")
    if not isinstance(conjugate, ConjugateProgram):
        raise UnsupportedModelError("the model is not conjugate")
    return BirthDeathProgram(conjugate, **options)


class BirthDeathMove(MetropolisStep):
    """Add a change, remove one, move one anywhere, or move one a little.

    From Haglich, Liebner, Neitzel and Pitts, "Developing a Bayesian method for locating breakpoints
    in time series data". On one of the zoo's conjugate models, a move is judged with the regimes
    integrated out, and their parameters are then drawn. On any other model it is judged by that
    model's density, and variables with a "regime" dimension are split and merged along with it.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` variable; by default the model's only one.
    birth, death, jump, jiggle : float
        The relative probability of each move.
    window : int
        The farthest that a jiggle goes.
    score : "evidence" or "bic"
        For `cpzoo.models.autoregression`: the exact evidence, or the draft's exp(-BIC / 2). The
        second is an approximation, and its draws are not from the model's posterior.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.BirthDeathMove(window=2)
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints', 'rate']
    """

    name = "birth_death_move"
    stats_dtypes_shapes = rates(*birth_death.NAMES)

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        birth: float = PROBABILITIES[0],
        death: float = PROBABILITIES[1],
        jump: float = PROBABILITIES[2],
        jiggle: float = PROBABILITIES[3],
        window: int = 5,
        score: str = "evidence",
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        if score not in ("evidence", "bic"):
            raise ValueError(f'score must be "evidence" or "bic"; got {score!r}.')
        model, probabilities = pm.modelcontext(model), (birth, death, jump, jiggle)
        self._locations = Locations(model, vars)
        self._moves = move_table(self._locations.prior, probabilities, window)
        self._locations.warn_of_gaps(type(self).__name__)
        self._collapsed: CompiledSweep | None = None
        self._rows: RegimeRows | None = None
        program = partial(
            _collapsed_program, probabilities=probabilities, window=window, score=score
        )
        try:
            self._collapsed = CompiledSweep(program=program, model=model)
        except UnsupportedModelError as reason:
            if score == "bic":
                raise UnsupportedModelError(f'score="bic" does not apply, as {reason}.') from None
            with suppress(UnsupportedModelError):  # the moves are right without, only slower
                self._rows = RegimeRows(model, self._locations)
            self._claim(model, [self._locations.rv], rng)
        else:
            # The collapsed moves never evaluate the model's density, so it is not compiled.
            super(MetropolisStep, self)._claim(model, model.free_RVs, rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._locations.begin_sampling()
        if self._collapsed:
            self._collapsed.set_rng(self.rng)
        if self._rows:
            self._rows.start_chain(self.rng)

    def step(self, point: Point) -> tuple[Point, Stats]:
        if self._collapsed:
            return self._collapsed.step(point)
        prior, now = self._locations.prior, self._locations.read(point)
        move, moved, log_hastings, removed, added = birth_death.propose(
            self.rng, prior, self._moves, now
        )
        proposal = self._locations.write(point, moved)
        if self._rows and max(removed, added) >= 0:
            rows, counts = self._rows, (cps.count(now, prior.n), cps.count(moved, prior.n))
            values = rows.read(point, tune_with=counts[0] * self.tune)
            if removed >= 0:
                values, term = switch.merge_with_normal_gaps(
                    values, now, removed, prior.n, rows.gap_scales
                )
                log_hastings += term
            if added >= 0:
                values, term = switch.split_with_normal_gaps(
                    self.rng, values, moved, added, prior.n, rows.gap_scales
                )
                log_hastings += term
            proposal, term = rows.write(point, proposal, values, *counts)
            log_hastings += term
        point, accepted = self._decide(point, proposal, log_hastings)
        return point, [
            dict.fromkeys(self.stats_dtypes_shapes, np.nan)
            | {f"accept_{birth_death.NAMES[move]}": accepted}
        ]
