"""Running the chain on a problem: on a row for each value, or on the bins of a long series."""

import numpy as np

from cpzoo.engine import evidence, start, warn_of_build
from cpzoo.engine.binning import stands_for
from cpzoo.engine.chain import Chain
from cpzoo.engine.long.reference import Reference
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point, Trace, joined
from cpzoo.engine.problem import Problem
from cpzoo.interrupts import heed_interrupt

#: Compiled code cannot hear Ctrl-C, so it runs in batches of about so many seconds.
_BATCH = 0.05
#: What a result says of itself if it was sampled on bins.
APPROXIMATE = (
    "Approximate: away from the changes the values were pooled into bins, to save time. "
    "For the exact sampler, pass approximate=False."
)


def sweep_cost(problem: Problem, rows: int) -> float:
    """Return rough seconds. They size batches and budgets, so they must not come from a clock."""
    columns = problem.prior.width + 10 * (problem.prior.kinds + problem.prior.has_spread)
    return (
        6e-9
        * (rows + 50)
        * columns
        * (2 + 2 * bool(problem.prior.lags) if problem.likelihood.has_link else 1)
    )


class Sampler:
    """The exact sampler."""

    def __init__(self, observed: Observed, rng: np.random.Generator, point: Point) -> None:
        problem = observed.problem
        self._begin(observed, rng, Chain(problem.rows(), problem.prior, rng, point))

    def _begin(self, observed: Observed, rng: np.random.Generator, chain: Chain) -> None:
        warn_of_build()
        self.observed, self.problem, self._rng, self.chain = observed, observed.problem, rng, chain
        self.cost = sweep_cost(self.problem, chain.state.rows.length)

    def advance(
        self, draws: int, thin: int = 1, warm_up: bool = False, keeps_paths: bool = False
    ) -> Trace:
        """Return draws as the chain made them. `finished` makes them the model's."""
        sweeps, parts = max(1, int(_BATCH / self.cost)), []
        batch = max(1, sweeps // max(thin, 1))
        for done in range(0, max(draws, 1), batch):
            for _ in range((thin - 1) // sweeps):  # one heavily thinned draw takes several batches
                self._run(1, sweeps, warm_up, False)
            last = (thin - 1) % sweeps + 1 if thin else 0
            parts.append(self._run(min(batch, draws - done), last, warm_up, keeps_paths))
        return joined(parts, self.problem.n)

    @np.errstate(all="ignore")  # uncompiled, it meets the infinities that C takes in silence
    def _run(self, draws: int, thin: int, warm_up: bool, keeps_paths: bool) -> Trace:
        heed_interrupt()
        return self.chain.run(draws, thin, warm_up, keeps_paths)

    def finished(self, trace: Trace) -> Trace:
        return trace

    def log_evidence(self, trace: Trace) -> tuple[float, Point]:
        """Return it from some of its draws, with the point at which it was found."""
        return evidence.log_evidence(self.observed, trace, self._rng)


def started(observed: Observed, rng: np.random.Generator) -> tuple[Sampler, int]:
    """Return an exact sampler at the most promising start, and how many steps were plain to see.

    A bend or a memory that is not in the start leaves a staircase, which a chain is slow to give
    up. So where there are several steps, a short chain tries each of those in their place.
    """
    problem = observed.problem
    point, plain = start.starting_point(observed, rng, problem.placement.fewest)
    if len(point.what) <= max(problem.placement.fewest, 1):
        return Sampler(observed, rng, point), plain
    line = start.without_changes(observed, rng, np.asarray(problem.prior.term_stages) - 1)
    others, points = [line] * any(problem.prior.bends), [point]
    if problem.prior.lags and not problem.likelihood.has_link:
        others.append(start.with_memory(observed, line))
    for other in others:
        scout = Sampler(observed, rng, start.at_random(observed, other, rng, 0))
        scout.advance(1, 12, warm_up=True)
        points.append(scout.chain.state.point())
    return Sampler(observed, rng, start.best_of(observed, points)), plain


class BinnedSampler(Sampler):
    """The same chain on the rows of a refined reference. It draws nothing for each time."""

    def __init__(self, reference: Reference, rng: np.random.Generator) -> None:
        self._reference = reference
        self._begin(reference.observed, rng, reference.chain(rng))

    def finished(self, trace: Trace) -> Trace:
        """Draw the noise that was held. Let each step fall anywhere among the positions that its
        edge stands for, if there is room. A bend stays, or all the line after it would move."""
        problem, edges = self.problem, np.asarray(self._reference.rows.position)
        at, (first, width) = edges.searchsorted(trace.position), stands_for(edges)
        drawn = first[at] + self._rng.integers(width[at])
        # Each may use half of the slack between it and its neighbour.
        slack = np.diff(trace.position, axis=1, prepend=0, append=problem.n)
        slack = (slack - problem.placement.min_segment).clip(0) // 2
        drawn = drawn.clip(trace.position - slack[:, :-1], trace.position + slack[:, 1:])
        bends = np.asarray(problem.prior.bends) @ np.asarray(problem.prior.bit)
        stays = (trace.what == 0) | (trace.what & bends > 0)
        trace = trace._replace(position=np.where(stays, trace.position, drawn))
        return self._reference.noise.draw(self._rng, self._reference.point, trace)

    def log_evidence(self, trace: Trace) -> tuple[float, Point]:
        return self._reference.log_evidence(trace)
