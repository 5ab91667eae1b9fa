"""Chains on the bins, and their draws in the exact sampler's layout."""

from collections.abc import Callable

import numpy as np

from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.binned.evidence import EDGE, INTERCEPT, LOG_SIGMA, POSITION, STATE, WHAT
from cpzoo.kernels.binned.sweep import sweep
from cpzoo.kernels.segmented import density
from cpzoo.kernels.segmented.density import JUMPS, SIGMA, STUDENT_T, Problem
from cpzoo.kernels.segmented.sweep import Trace
from cpzoo.programs.base import Chain, Program, Values
from cpzoo.programs.binned.grid import stands_for
from cpzoo.programs.binned.search import ReferenceSearch

NOTE = (
    "Approximate: away from the changes the values were pooled into bins, to save time. "
    "For the exact sampler, pass approximate=False."
)
#: The fewest observed values that it takes.
FEWEST = 200
#: From a generator and a trace to the model's free variables.
ToValues = Callable[[np.random.Generator, Trace], Values]


def can_bin(problem: Problem) -> bool:
    """Whether the approximation covers this model, and the series is long enough for it."""
    memory_is_covered = problem.likelihood <= STUDENT_T or len(problem.pacf_prior) <= 1
    return memory_is_covered and int(np.count_nonzero(problem.size)) >= FEWEST


def run_sweeps(
    search: ReferenceSearch, rng: np.random.Generator, table: np.ndarray, draws: int, thin: int = 1
) -> list[np.ndarray]:
    tables = []
    for _ in range(draws):
        heed_interrupt()
        for _ in range(thin):
            table = sweep(rng, search.bins, table)
        tables.append(table)
    return tables


def padded(tables: list[np.ndarray], slots: int) -> tuple[np.ndarray, np.ndarray]:
    """(draw, regime, entry), in which the unused regimes repeat the last; and their numbers."""
    number = np.array([len(table) - 1 for table in tables])
    regimes = np.arange(slots + 1)
    return np.array([table[np.minimum(regimes, len(table) - 1)] for table in tables]), number


def _positions(
    search: ReferenceSearch, rng: np.random.Generator, tables: np.ndarray, number: np.ndarray
) -> np.ndarray:
    """A step falls anywhere among the positions that its edge stands for, if there is room. A bend
    stays on its edge, since moving it would move all the line after it."""
    edges, fit = search.bins.edges[:, POSITION], search.fit
    at, (first, width) = tables[..., EDGE].astype(int), stands_for(edges)
    unused = np.arange(at.shape[1]) > number[:, None]
    exact = np.pad(np.where(unused, fit.n, edges[at]), [(0, 0), (0, 1)], constant_values=fit.n)
    drawn = first[at] + rng.integers(width[at])
    shortest = fit.problem.placement.min_segment
    # Each may use half of the slack between it and its neighbour.
    slack = np.pad((np.diff(exact, axis=1) - shortest).clip(0) // 2, [(0, 0), (1, 0)])
    drawn = drawn.clip(exact[:, :-1] - slack[:, :-1], exact[:, :-1] + slack[:, 1:])
    bends = tables[..., WHAT].astype(int) & (1 << fit.bend if fit.bend >= 0 else 0)
    return np.where(unused | (bends > 0), exact[:, :-1], drawn)[:, 1:]


def to_trace(
    search: ReferenceSearch, rng: np.random.Generator, draws: list[np.ndarray], slots: int
) -> Trace:
    fit, noise, kinds = search.fit, search.fit.noise, len(search.fit.acts) - 1
    tables, number = padded([table[:, : STATE + fit.local] for table in draws], slots)
    changes = np.ones((len(tables), slots, JUMPS + 2 * kinds))
    changes[..., density.POSITION] = m = _positions(search, rng, tables, number)
    changes[..., density.WHAT] = tables[:, 1:, WHAT].clip(1)
    jumps = np.diff(tables[..., STATE:], axis=1)
    if fit.bend >= 0:
        jumps[..., INTERCEPT] += fit.clock[m - 1] * jumps[..., fit.acts[fit.bend]]
    changes[..., JUMPS : JUMPS + kinds] = noise.factor * jumps[..., fit.acts[:-1]]
    beta = noise.factor * np.array([table[0, STATE + INTERCEPT :] for table in draws])
    beta[:, 0] += noise.shift
    shared = noise.draw(rng, len(tables))
    sigmas = np.exp(tables[..., STATE + LOG_SIGMA]) * noise.sigma_factors(shared)[:, None]
    changes[..., SIGMA] = sigmas[:, 1:]
    first = sigmas[:, 0] if fit.measured else np.exp(shared[:, 1])
    scalars = np.column_stack([number, first, np.exp(shared[:, 0])])
    nothing = np.zeros((len(tables), 0))
    beta = beta[:, np.argsort(fit.arranged)]
    return Trace(changes, scalars, beta, np.tanh(shared[:, 2:]), nothing, nothing)


class BinnedProgram(Program):
    """The approximation to a `SegmentedProgram`. It draws no latent errors and no missing values,
    as those would be a draw at every time."""

    tune, note = 15, NOTE

    def __init__(
        self, exact: Program, problem: Problem, values: ToValues, search: ReferenceSearch | None
    ) -> None:
        """A search that has been made for the same problem need not be made again."""
        super().__init__(exact.model)
        self.names = tuple(name for name in exact.names if name not in ("latent", "y_missing"))
        self._exact, self._problem, self._values, self._search = exact, problem, values, search
        self.cost = 1e-3

    def random_point(self, rng: np.random.Generator) -> Values:
        return self._exact.random_point(rng)

    def log_density(self, values: Values) -> float:
        return self._exact.log_density(values)

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        """They all start from the reference fit."""
        search = self._search or next(iter(each(self._find, rngs[:1])))
        search.limit_to(self._problem.placement)
        self.cost = 1e-4 + 3e-8 * search.bins.rows.size
        slots = max(self._problem.placement.most, 1)
        return [_Chain(search, rng, self._draws, slots) for rng in rngs]

    def _find(self, rng: np.random.Generator) -> ReferenceSearch:
        search = ReferenceSearch(self._problem, rng)
        search.refine()
        return search

    def _draws(self, rng: np.random.Generator, trace: Trace) -> Values:
        values = self._values(rng, trace)
        return {name: values[name] for name in self.names}


class _Chain(Chain):
    def __init__(
        self, search: ReferenceSearch, rng: np.random.Generator, values: ToValues, slots: int
    ) -> None:
        self._search, self._rng, self._values, self._slots = search, rng, values, slots
        self._table = search.table_on(search.bins)

    def move_to(self, values: Values) -> None:
        raise NotImplementedError("The approximation is not offered as a step method.")

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        tables = run_sweeps(self._search, self._rng, self._table, draws, thin)
        self._table = tables[-1]
        return self._values(self._rng, to_trace(self._search, self._rng, tables, self._slots)), {}
