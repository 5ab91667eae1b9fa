"""Birth and death moves on a conjugate model's segment scores, as a compiled chain."""

from typing import Any

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import birth_death
from cpzoo.kernels.gaussian_score import GaussianScore, bic_score
from cpzoo.programs.base import Chain, Values, acceptance
from cpzoo.programs.conjugate import ConjugateProgram, ConjugateSampler

#: Birth, death, jump and jiggle. The draft makes a quarter of its moves of a change jumps.
PROBABILITIES = (0.25, 0.25, 0.125, 0.375)


def move_table(prior: Placement, probabilities: Any, window: int) -> birth_death.Moves:
    weights = np.array(probabilities, dtype=float)
    varies = prior.fewest < prior.most
    weights[:2] *= varies
    if not (
        np.all(weights >= 0) and (weights[:2].all() if varies else weights.any()) and window >= 1
    ):
        raise ValueError(
            "The moves' probabilities must not be negative, birth and death must both be possible "
            "unless the number is fixed, and window must be at least 1; "
            f"got {probabilities} and {window}."
        )
    return birth_death.Moves(np.cumsum(weights), int(window))


class BirthDeathProgram(ConjugateSampler):
    moves, cost, tune, thin = birth_death.NAMES, 2e-6, 20_000, 50

    def __init__(
        self,
        conjugate: ConjugateProgram,
        probabilities: Any = PROBABILITIES,
        window: int = 5,
        score: str = "evidence",
    ) -> None:
        super().__init__(conjugate)
        self.score = conjugate.score()
        self.table = move_table(conjugate.placement, probabilities, window)
        if score == "bic":
            if not isinstance(self.score, GaussianScore):
                raise ValueError('score="bic" is for cz.models.autoregression only.')
            self.score = bic_score(self.score)

    def chain(self, rng: np.random.Generator, start: Values) -> Chain:
        return _BirthDeathChain(self, rng, start)


class _BirthDeathChain(Chain):
    def __init__(self, program: BirthDeathProgram, rng: np.random.Generator, start: Values) -> None:
        self._program, self._rng = program, rng
        self.move_to(start)

    def move_to(self, values: Values) -> None:
        self._changepoints = np.array(values["changepoints"])

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program, conjugate = self._program, self._program.exact
        placements = np.empty((draws, len(self._changepoints)), dtype=np.int64)
        prior = conjugate.placement._replace(log_weight=conjugate.log_weight)
        rules = conjugate.rules, prior, program.table
        tally = birth_death.run(
            self._rng, program.score, *rules, self._changepoints, thin, placements
        )
        self._changepoints = placements[-1].copy()
        return conjugate.complete(self._rng, placements), acceptance(program.moves, *tally)
