"""A summary that was summed, not sampled, and the further questions that it can answer."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from cpzoo._compat import Result
from cpzoo.data.types import RandomSeed
from cpzoo.kernels.segmentation import Segmentation
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.family import family_of
from cpzoo.programs.model_data import data_value, named, observed_series
from cpzoo.results import report
from cpzoo.results.effects import reported_effects
from cpzoo.results.mixture import Mixture
from cpzoo.results.placements import Placements
from cpzoo.results.posterior import Posterior, flatten
from cpzoo.results.summary import Summary

#: No table over pairs of positions grows beyond this, and no sum over them beyond the second.
_LARGEST_TABLE, _LARGEST_SUM = 4_000_000, 30_000_000
_FALLBACK = "Some positions are so uncertain that {} come from 4,000 independent draws."


class Solution(NamedTuple):
    parts: dict[int, Segmentation]  # the recursion that serves each allowed number of changes
    number: np.ndarray
    log_bayes_factors: dict[int, float]
    log_evidence: float | None
    how: str

    def groups(self) -> dict[Segmentation, dict[int, float]]:
        """Each recursion, with the probabilities of the numbers that it serves."""
        groups: dict[Segmentation, dict[int, float]] = {}
        for changes, part in self.parts.items():
            groups.setdefault(part, {})[changes] = self.number[changes]
        return groups


class ExactSummary(Summary):
    """What `cpzoo.exact` returns.

    Methods that take ``changes`` condition on that number, by default the one that is reported.
    ``log_bayes_factors`` holds each number's against no change, where that is defined.
    """

    def __init__(
        self, program: ConjugateProgram, solution: Solution, draw: Callable, level: float
    ) -> None:
        self._program, self._solution, self._draw = program, solution, draw
        self.model, self.level, self.y = program.model, level, observed_series(program.model)
        family = family_of(self.model)
        self.title = f"{family.name}, {family.title}"
        self.alerts, self.allowed_for, self.remarks, self.stuck = [], [], [], []
        self.known, self.growth = pd.DataFrame(), pd.DataFrame()
        self.notes = [f"Computed exactly{solution.how}."]
        self.number = report.number_series(solution.number, fixed=len(solution.parts) == 1)
        self.p_change = min(float(solution.number[1:].sum()), 1.0)
        self.log_evidence = solution.log_evidence
        defined = solution.log_evidence is not None or "fraction" in solution.how
        factors = pd.Series(solution.log_bayes_factors, name="log_bayes_factor").rename_axis(
            "changes"
        )
        self.log_bayes_factors = factors if defined else None
        prior = data_value(named(self.model, "number_prior"))
        self.warnings = report.cap_warnings(self.number, prior)

        location = np.zeros(len(self.y))
        for changes, part in solution.parts.items():
            if changes and solution.number[changes] > 0:
                location += solution.number[changes] * part.marginals(changes).sum(axis=0)
        self.location = pd.Series(location[1:], self.y.index[1:], name="probability")

        self._reported = self._number_to_report()
        marginals = solution.parts[self._reported].marginals(self._reported)
        positions = report.best_positions(marginals)
        intervals = report.intervals_of(marginals, positions, level)
        self.changepoints = report.change_table(self.y.index, positions, intervals, self._any)
        means = [(r, name, law.mean(), *[np.nan] * 3) for r, name, law in self._laws()]
        self.segments = report.segment_table(self.y, positions, report.estimate_table(means))

    def _number_to_report(self) -> int:
        """By the rule for any draws, on independent ones that are the same every time."""
        parts, number, n = self._solution.parts, self._solution.number, len(self.y)
        if len(parts) == 1:
            return next(iter(parts))
        rng, draws = np.random.default_rng(0), []
        for changes, size in enumerate(np.diff(np.round(2000 * np.cumsum([0, *number])))):
            if size:
                own = parts[changes].draw(rng, np.full(int(size), changes))[:, :changes]
                draws.append(np.pad(own, [(0, 0), (0, len(number) - changes)], constant_values=n))
        placements = Placements(np.vstack(draws), n)
        if not placements.worth_reporting() and 0 in parts:
            return 0
        return placements.number_to_report(number, lambda k: parts[k].marginals(k))[0]

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return report.estimate_table(
            [
                (r, name, law.mean(), law.std(), *law.interval(self.level))
                for r, name, law in self._laws()
            ]
        )

    @cached_property
    def effects(self) -> pd.DataFrame:
        """From the independent draws of `idata`."""
        return reported_effects(Posterior(self.idata), self.changepoints, self.level)

    @cached_property
    def idata(self) -> Result:
        """Independent draws, the same every time, for plots and for ArviZ."""
        return self.draw(random_seed=0)

    def draw(self, draws: int = 1000, random_seed: RandomSeed = None) -> Result:
        """Independent draws, laid out as four chains of this length."""
        return self._draw(draws, random_seed)

    def _note(self, what: str) -> None:
        if _FALLBACK.format(what) not in self.notes:
            self.notes.append(_FALLBACK.format(what))

    def _any(self, low: int, high: int) -> float:
        if (high - low) ** 2 > _LARGEST_SUM:
            self._note("the intervals' probabilities")
            draws = flatten(self.idata.posterior["changepoints"])
            return float(((draws >= low) & (draws <= high)).any(axis=1).mean())
        groups = self._solution.groups().items()
        return min(sum(part.any_between(low, high, number) for part, number in groups), 1.0)

    def _given(self, changes: int | None, regime: int = 0) -> tuple[Segmentation, int]:
        changes = self._reported if changes is None else changes
        if changes not in self._solution.parts:
            raise ValueError(f"changes must be one of {list(self._solution.parts)}; got {changes}.")
        if not 0 <= regime <= changes:
            raise ValueError(
                f"With {changes} changes the regimes run from 0 to {changes}; {regime} is needed."
            )
        return self._solution.parts[changes], changes

    def _spans(self, regime: int, changes: int | None) -> tuple[np.ndarray, ...]:
        """A regime's possible starts and stops, and the probability of each pair."""
        part, changes = self._given(changes, regime)
        if (
            len(part.support(changes, regime - 1)) * len(part.support(changes, regime))
            > _LARGEST_TABLE
        ):
            self._note("the regimes' estimates")
            draws = part.draw(np.random.default_rng(0), np.full(4000, changes))
            return draws[:, regime - 1], draws[:, regime], np.ones(len(draws))
        starts, stops, joint = part.regime_spans(changes, regime)
        i, j = np.nonzero(joint > 1e-16)
        return starts.start + i, stops.start + j, joint[i, j]

    def _laws(self) -> list[tuple[int, str, Mixture]]:
        laws = []
        for regime in range(self._reported + 1):
            starts, stops, weights = self._spans(regime, None)
            for name, law in self._program.posteriors(starts, stops).items():
                laws.append((regime, name, Mixture(weights, law)))
        return laws

    def marginals(self, changes: int | None = None) -> pd.DataFrame:
        """A column per change, in time order: the distribution of its position m."""
        part, changes = self._given(changes)
        return pd.DataFrame(part.marginals(changes).T[1:], pd.RangeIndex(1, part.n, name="m"))

    def joint(self, first: int = 0, changes: int | None = None) -> pd.DataFrame:
        """The joint distribution of a change's position (rows) and the next one's (columns)."""
        part, changes = self._given(changes, first + 2)
        sizes = [len(part.support(changes, slot)) for slot in (first, first + 1)]
        if first < 0 or np.prod(sizes) > _LARGEST_TABLE:
            raise ValueError(
                f"That table would be {sizes[0]} by {sizes[1]}; tabulate .draw() instead."
            )
        starts, stops, table = part.regime_spans(changes, first + 1)
        return pd.DataFrame(table, pd.Index(starts, name="m"), pd.Index(stops, name="next m"))

    def best_placement(self, changes: int | None = None) -> tuple[tuple[int, ...], float]:
        """The most probable positions, and their probability given the number of changes."""
        part, changes = self._given(changes)
        return part.best(changes)

    def posterior(self, name: str, regime: int, changes: int | None = None) -> Mixture:
        """A regime's parameter, such as "rate", mixed over where that regime starts and stops."""
        starts, stops, weights = self._spans(regime, changes)
        laws = self._program.posteriors(starts, stops)
        if name not in laws:
            raise ValueError(f"name must be one of {list(laws)}; got {name!r}.")
        return Mixture(weights, laws[name])

    def rate_ratio(self, change: int = 0, changes: int | None = None) -> Mixture:
        """The Poisson rate after a change over the rate before it."""
        if not hasattr(self._program, "updated"):
            raise ValueError("rate_ratio is for the Poisson models.")
        part, changes = self._given(changes, change + 1)
        sizes = [len(part.support(changes, slot)) for slot in range(change - 1, change + 2)]
        if change < 0 or np.prod(sizes, dtype=float) > _LARGEST_TABLE:
            raise ValueError(
                "The positions are too uncertain to list; take ratios of .draw() instead."
            )
        starts, middles, left = part.regime_spans(changes, change)
        _, stops, right = part.regime_spans(changes, change + 1)
        # Given the change, the regimes on either side of it are independent.
        weights = left[:, :, None] * (right / np.maximum(right.sum(axis=1, keepdims=True), 1e-300))
        i, j, k = np.nonzero(weights > 1e-16)
        shape, rate = self._program.updated(starts.start + i, middles.start + j)
        next_shape, next_rate = self._program.updated(middles.start + j, stops.start + k)
        return Mixture(
            weights[i, j, k], scipy.stats.betaprime(next_shape, shape, scale=rate / next_rate)
        )
