"""The parameters of the errors, given the errors: their shape, spread and memory."""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.joint_prior import log_student
    from cpzoo.engine.noise.memory import Band
    from cpzoo.engine.noise.spread import Spread
    from cpzoo.engine.numeric import INFINITY, atanh, exp, log, sqrt, tanh
    from cpzoo.engine.quadratic import Quadratic
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.state import State


class Innovations:
    """After an update, ``precision`` is that of each row's innovation."""

    def __init__(self, state: State, random: Random) -> None:
        self._state, self._rows, self._prior = state, state.rows, state.prior
        self._likelihood, self._random = state.likelihood, random
        self.spread, self._band = Spread(state, random), Band(state.rows.length, state.prior.lags)
        self.precision, self._shocks, self._squares, self._zeros = np.zeros((4, state.rows.length))
        self._gram = np.zeros((state.prior.lags + 1, state.prior.lags + 1))

    def _standardize(self) -> None:
        self._state.whiten(self._state.errors, self._shocks)
        filled = self._state.filled()
        for t in range(self._rows.length):
            self.precision[t] = self._rows.weight[t] + filled * self._rows.gap[t]
            square = self._shocks[t] * self._shocks[t] * self._state.inverse_variance[t]
            self._squares[t] = self.precision[t] * square

    def _log_sigma_density(self, sigma: float) -> float:
        total = self._prior.log_sigma(sigma)
        for t in range(self._rows.length):
            if self.precision[t] > 0:
                variance, shock = sigma * sigma + self._rows.known[t], self._shocks[t]
                total -= (log(variance) + self.precision[t] * shock * shock / variance) / 2
        return total

    def _walk_sigma(self) -> None:
        """Beside known variances its prior is not conjugate, so it takes steps of any length."""
        sigma = self._state.changes.sigma[0]
        now = self._log_sigma_density(sigma)
        for _ in range(3):
            step = 2 * self._random.normal() / self._random.log_uniform(sqrt(self._rows.length))
            proposed = self._log_sigma_density(sigma * exp(step))
            if self._random.accepts(proposed - now):
                sigma, now = sigma * exp(step), proposed
        self._state.changes.sigma[0] = sigma
        self._state.spread_sigmas(0, self._rows.edges, sigma)

    def _finish(self, noisy: bool) -> None:
        if self._rows.has_known:
            self._walk_sigma()
        else:
            self.spread.set_sigmas(noisy)
        for t in range(self._rows.length):
            self.precision[t] *= self._state.inverse_variance[t]

    def update(self, changes: float, may_switch: bool) -> None:
        """Draw them all, given about how many changes there are. On bins the shape and the memory
        are held. With ``may_switch`` the memory can gain or lose a lag."""
        self.weigh()
        if self._prior.has_spread:
            self.spread.move_changes(changes)
        self.draw_scale_and_memory(may_switch)

    def weigh(self) -> None:
        """Draw any scale mixture. The changes of spread may then move."""
        self._standardize()
        if self._likelihood.is_mixture:
            self.update_shape()
            for t in range(self._rows.length):
                if self.precision[t] > 0 and not self._rows.is_pooled[t]:
                    self.precision[t] *= self._likelihood.draw_noise_weight(
                        self._random, self._squares[t], 1.0, self._state.shape
                    )
        self.spread.add_up(self._shocks, self.precision)

    def draw_scale_and_memory(self, may_switch: bool) -> None:
        self._finish(True)
        if self._prior.lags and not self._rows.is_binned:
            self._update_memory(may_switch)

    def maximize(self) -> None:
        """Take a step of the EM algorithm for the scale mixture and the spreads."""
        self._standardize()
        for t in range(self._rows.length if self._likelihood.is_mixture else 0):
            if not self._rows.is_pooled[t]:
                weight = self._likelihood.noise_weight(self._squares[t], self._state.shape)
                self.precision[t] *= weight
        self.spread.add_up(self._shocks, self.precision)
        self._finish(False)

    def write(self, quadratic: Quadratic, skips_gaps: bool) -> None:
        """Express the errors' law as a likelihood of the predictor."""
        quadratic.has_memory, quadratic.skips_gaps = True, skips_gaps
        for t in range(self._rows.length):
            counts = 1 - self._rows.gap[t] if skips_gaps else 1.0
            quadratic.response[t] = counts * self._state.fitted[t] + self._state.errors[t]
            quadratic.precision[t] = self.precision[t]

    def _log_shape_density(self) -> float:
        shape = self._state.shape
        total = self._prior.log_shape(self._state.memory.order, shape)
        if self._likelihood.has_link:
            for t in range(self._rows.length):
                if self._rows.weight[t] > 0:
                    total += self._likelihood.shape_term(self._rows.y[t], shape)
            return total + self._state.log_likelihood(0, self._rows.length)
        number = 0.0
        for t in range(self._rows.length):
            if self.precision[t] > 0:
                total += self._likelihood.log_noise(self._squares[t], shape)
                number += 1
        return total + number * self._likelihood.shape_term(0.0, shape)

    def update_shape(self) -> None:
        """Take a step of a random walk, with any scale mixture integrated out."""
        if self._rows.is_binned or not self._likelihood.has_shape:
            return
        before, shape = self._log_shape_density(), self._state.shape
        step = 3.5 * self._random.log_uniform(5) / sqrt(self._rows.length + 20.0)
        self._state.shape *= exp(step * self._random.normal())
        if not self._random.accepts(self._log_shape_density() - before):
            self._state.shape = shape

    def _log_memory_density(self, lag: int, pacf: float) -> float:
        """Set a partial autocorrelation, and return the log density of them all."""
        order = self._state.memory.order
        self._state.memory.pacf[lag] = pacf
        self._state.memory.refresh()
        total = self._state.memory.log_jacobian()
        for t in range(min(self._prior.lags, self._rows.length)):
            shock = self._state.memory.innovation(self._state.errors, t)
            total -= self.precision[t] * shock * shock / 2
        for far in range(order + 1):
            part = self._gram[far, far] * self._state.memory.filters[order, far] / 2
            for near in range(far):
                part += self._gram[far, near] * self._state.memory.filters[order, near]
            total -= part * self._state.memory.filters[order, far]
        for k in range(order):
            total += self._prior.log_pacf(k, self._state.memory.pacf[k])
        return total

    def _switch_a_lag(self) -> None:
        """Add a last lag or drop it. A new one comes from a parabola through its log density."""
        order = self._state.memory.order
        lag = order - self._random.below(2)
        if not 0 <= lag < self._prior.lags:
            return
        log_odds = self._prior.log_order[lag + 1] - self._prior.log_order[lag]
        if not abs(log_odds) < INFINITY:
            return
        log_odds += self._prior.log_shape(lag + 1, self._state.shape)
        log_odds -= self._prior.log_shape(lag, self._state.shape)
        pacf = self._state.memory.pacf[lag]
        self._state.memory.order = lag + 1
        down, up = self._log_memory_density(lag, -0.5), self._log_memory_density(lag, 0.5)
        middle = self._log_memory_density(lag, 0.0)
        precision = max(4 * (2 * middle - up - down), 1.0)
        centre, scale = min(max((up - down) / precision, -0.98), 0.98), 1.2 / sqrt(precision)
        if lag == order:
            pacf = centre + scale * self._random.normal()
        log_odds += self._log_memory_density(lag, pacf) - middle + self._prior.log_pacf(lag, 0.0)
        log_odds -= log_student(pacf - centre, scale, INFINITY)
        self._state.memory.order = order
        if abs(pacf) < 1 and self._random.accepts(log_odds if lag == order else -log_odds):
            self._state.memory.order = lag + 1 if lag == order else lag
        self._state.memory.refresh()

    def _update_memory(self, may_switch: bool) -> None:
        """While there is no memory the gaps have no errors, so they get some for this step."""
        for t in range(self._rows.length if self._rows.has_gaps else 0):
            if self._rows.gap[t] and self._state.memory.order == 0:
                weight = self._likelihood.draw_noise_weight(
                    self._random, 0.0, 0.0, self._state.shape
                )
                self.precision[t] = weight * self._state.inverse_variance[t]
                self._state.errors[t] = self._random.normal() / sqrt(self.precision[t])
        for far in range(self._prior.lags + 1):
            for near in range(far + 1):
                total = 0.0
                for t in range(self._prior.lags, self._rows.length):
                    product = self._state.errors[t - far] * self._state.errors[t - near]
                    total += self.precision[t] * product
                self._gram[far, near] = total
        if may_switch:
            self._switch_a_lag()
        for lag in range(self._state.memory.order):
            pacf = self._state.memory.pacf[lag]
            now = self._log_memory_density(lag, pacf) + log(1 - pacf * pacf)
            for _ in range(4):
                step = 2 * self._random.log_uniform(6) / sqrt(self._rows.length)
                other = tanh(atanh(pacf) + step * self._random.normal())
                proposed = self._log_memory_density(lag, other) + log(1 - other * other)
                if self._random.accepts(proposed - now):
                    pacf, now = other, proposed
            self._log_memory_density(lag, pacf)
        if self._rows.has_gaps and not self._likelihood.has_link:
            self._draw_gaps()

    def _draw_gaps(self) -> None:
        if self._state.memory.order == 0:
            for t in range(self._rows.length):
                self.precision[t] *= 1 - self._rows.gap[t]
            return
        self._band.fill(self._state.memory, self.precision)
        start = 0
        for stop in range(self._rows.length + 1):
            if stop < self._rows.length and self._rows.gap[stop]:
                self._state.errors[stop] = 0.0
                continue
            if start < stop:
                self._band.factorize(start, stop, self._zeros)
                self._band.subtract_neighbours(start, stop, self._state.errors, self._state.errors)
                self._band.solve(start, stop, self._state.errors, self._random)
            start = stop + 1
