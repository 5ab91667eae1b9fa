"""Models whose regimes can be integrated out, so that draws are independent and answers exact."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from cpzoo.data.series import LONG
from cpzoo.engine.placements import draw_placement
from cpzoo.kernels.recursion import Rules
from cpzoo.kernels.scores import Score
from cpzoo.kernels.segmentation import Segmentation, normalize
from cpzoo.programs.base import Chain, Program, Values
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import named
from cpzoo.programs.streams import Stream

#: The recursion is quadratic in n for two or more changes, and its memory is n times the changes.
LONGEST, MOST_CHANGES = 200_000, 100


def is_large(n: int, most: int) -> bool:
    """Whether the exact recursion would be slow."""
    return most > MOST_CHANGES or (most > 1 and n > LONG)


class ConjugateProgram(Program):
    """A subclass gives the segment score, and each regime's posterior given its span."""

    cost, can_approximate = 1e-5, True
    #: log p(y) less the sum of the scores, which is the same for every segmentation.
    log_constant: float

    def __init__(self, model: pm.Model) -> None:
        super().__init__(model)
        self.placement = prior = Locations(model, named(model, "changepoints", free=True)).prior
        self.is_large = is_large(prior.n, prior.most)
        self.rules = Rules(prior.n, prior.min_segment, np.zeros(0))
        self.log_weight = prior.log_weight

    @abstractmethod
    def score(self) -> Score:
        """Of the segments of this series."""

    @abstractmethod
    def stream(self) -> Stream:
        """For the values that come after the model's own."""

    @abstractmethod
    def posteriors(self, starts: np.ndarray, stops: np.ndarray) -> dict[str, Any]:
        """Each scalar parameter's law given each span, as a frozen SciPy distribution."""

    @abstractmethod
    def draw_regimes(
        self, rng: np.random.Generator, starts: np.ndarray, stops: np.ndarray
    ) -> Values:
        """The parameters given (draw, regime) spans. An empty span draws from the prior."""

    def check_size(self) -> None:
        prior = self.placement
        if prior.most > MOST_CHANGES or (prior.most > 1 and prior.n > LONGEST):
            raise ValueError(
                f"The exact recursion takes up to {MOST_CHANGES} changes, and for more than one, "
                f"up to {LONGEST:,} observations; this model has {prior.most} and {prior.n:,}. "
                "cz.fit approximates it by default."
            )

    @cached_property
    def segmentation(self) -> Segmentation:
        self.check_size()
        return Segmentation(self.score(), self.rules, self.placement.most)

    def number(self) -> tuple[np.ndarray, float]:
        """The posterior of the number of changes, and the log evidence."""
        probabilities, log_total = normalize(self.segmentation.log_totals + self.log_weight)
        return probabilities, log_total + self.log_constant

    def spans(self, changepoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and stop of each regime, along the last axis."""
        inner, ends = changepoints[..., : self.placement.most], np.ones_like(changepoints[..., :1])
        return np.append(0 * ends, inner, -1), np.append(inner, self.placement.n * ends, -1)

    def complete(self, rng: np.random.Generator, changepoints: np.ndarray) -> Values:
        return {"changepoints": changepoints, **self.draw_regimes(rng, *self.spans(changepoints))}

    def draw(self, rng: np.random.Generator, size: int) -> Values:
        changes = rng.choice(len(self.log_weight), size, p=self.number()[0])
        return self.complete(rng, self.segmentation.draw(rng, changes))

    def random_point(self, rng: np.random.Generator) -> Values:
        prior = self.placement
        changes = int(rng.choice(np.flatnonzero(prior.log_weight > -np.inf)))
        positions = draw_placement(rng, prior.n, changes, prior.min_segment, max(prior.most, 1))
        return {name: draws[0] for name, draws in self.complete(rng, positions[None]).items()}

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        return [_IndependentChain(self, rng) for rng in rngs]


class ConjugateSampler(Program):
    """A paper's Markov chain for a conjugate model: the same density, explored another way."""

    def __init__(self, exact: ConjugateProgram) -> None:
        super().__init__(exact.model)
        self.exact, self.names = exact, exact.names
        self.approximated, self.magnitude = exact.approximated, exact.magnitude

    @abstractmethod
    def chain(self, rng: np.random.Generator, start: Values) -> Chain: ...

    def random_point(self, rng: np.random.Generator) -> Values:
        return self.exact.random_point(rng)

    def log_density(self, values: Values) -> float:
        return self.exact.log_density(values)

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        return [self.chain(rng, start or self.random_point(rng)) for rng in rngs]


class _IndependentChain(Chain):
    """Draws come from a stock, since a step method asks for one at a time."""

    def __init__(self, program: ConjugateProgram, rng: np.random.Generator) -> None:
        self._program, self._rng = program, rng
        self._stock: Values = {"changepoints": np.empty(0)}

    def move_to(self, values: Values) -> None:
        """The next draw does not depend on where the chain is."""

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        if len(self._stock["changepoints"]) < draws:
            self._stock = self._program.draw(self._rng, max(draws, 1000))
        taken = {name: values[:draws] for name, values in self._stock.items()}
        self._stock = {name: values[draws:] for name, values in self._stock.items()}
        return taken, {}
