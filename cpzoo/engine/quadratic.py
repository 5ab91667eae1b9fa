"""What the regression is solved for: a Gaussian likelihood of the predictor, in windows.

For noise, that likelihood is exact given the spreads, the memory and the scale mixture. For a
likelihood with a link it is an `Expansion`, and what is drawn from it is only a proposal.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import whole
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.state import State


class Quadratic:
    """The response is the predictor plus errors, whose innovations have these precisions.

    With ``skips_gaps`` the errors in the gaps are held, and not the values there, so the predictor
    does not count in a gap.
    """

    def __init__(self, length: int) -> None:
        self.response, self.precision = np.zeros((2, length))
        self.has_memory = self.skips_gaps = False


class Expansion:
    """Each row's log likelihood, to second order in its link about a centre."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.centre, self.slope, self.curvature = np.zeros((3, state.rows.length))

    def follow(self, gain: float) -> None:
        """Move toward the average slope and curvature at the links, so that their errors cancel.
        A gain of 1 starts afresh."""
        for t in range(len(self.centre)):
            self._approach(t, self._state.fitted[t] + self._state.errors[t], gain)

    def step(self) -> None:
        """Prepare a step of Newton's method. That overshoots on an exponential, so the centre moves
        only so far, and no row's peak lies far from it."""
        for t in range(len(self.centre)):
            link = self._state.fitted[t] + self._state.errors[t]
            self._approach(t, min(max(link, self.centre[t] - 1.5), self.centre[t] + 1.5), 1.0)
            self.curvature[t] = max(self.curvature[t], abs(self.slope[t]) / 3)

    def _approach(self, t: int, link: float, gain: float) -> None:
        weight = self._state.rows.weight[t]
        if weight > 0:
            slope, curvature = self._state.likelihood.derivatives(
                self._state.rows.y[t], self._state.rows.size[t], self._state.shape, link
            )
            self.centre[t] += gain * (link - self.centre[t])
            self.slope[t] += gain * (weight * slope - self.slope[t])
            self.curvature[t] += gain * (weight * max(curvature, 1e-12) - self.curvature[t])

    def log_density(self, t: int, link: float) -> float:
        distance = link - self.centre[t]
        return distance * (self.slope[t] - self.curvature[t] * distance / 2)

    def write(self, quadratic: Quadratic) -> None:
        """Express it as a likelihood of the predictor, with any latent errors held."""
        quadratic.has_memory = quadratic.skips_gaps = False
        for t in range(len(self.centre)):
            quadratic.precision[t] = self.curvature[t]
            peak = self.centre[t] + self.slope[t] / (self.curvature[t] + 1e-300)
            quadratic.response[t] = peak - self._state.errors[t] - self._state.rows.offset[t]


class Windows:
    """Stretches of edges that hold a few changes each, and are worked on one at a time.

    Window w runs from ``border[w]`` to ``border[w + 1]``. No innovation after a border may have a
    change before it among its lags, so a border with a change that near is dropped. Changes move
    only before ``stop[w]``, and so cannot alter which borders are dropped.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self.border, self.stop = np.zeros((2, state.rows.edges + 2), np.intp)

    def lay_out(self, random: Random, changes: float) -> None:
        """Draw the borders, given about how many changes there are. That number must not depend
        on the present state."""
        last, order = self._state.rows.edges, self._state.memory.order
        # A few changes are best moved together. Among many, short windows do as much for less.
        held = (1.3 + 20 / (changes + 8)) * random.log_uniform(2.5)
        length = max(whole(last * held / max(changes, 1.0)), 2 * order) + 2
        self.count, self.expected = 0, changes * min(length, last) / last
        border = last if length >= last else 2 + random.below(length)
        self.stop[0] = last
        while border < last:  # ends: the border rises
            stop, limit, taken = border, self._state.rows.row[border] - order, 0
            while stop > self.border[self.count] and self._state.rows.row[stop - 1] > limit:
                stop -= 1  # ends: at the window's start
                taken += self._state.changes.what[stop]
            self.stop[self.count] = min(self.stop[self.count], stop)
            if taken == 0 and stop > self.border[self.count]:
                self.count += 1
                self.border[self.count], self.stop[self.count] = border, last
            border += length
        self.count += 1
        self.border[self.count] = last
