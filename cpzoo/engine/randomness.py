"""Random numbers for code that runs without the GIL: a NumPy generator's, fetched in batches."""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import INFINITY, Floats, decay, exp, log, sqrt, whole

_BATCH = 4096


class Random:
    def __init__(self, generator: np.random.Generator) -> None:
        self._generator, self._uniforms_left, self._normals_left = generator, 0, 0
        self._uniforms = self._uniform_array = np.empty(_BATCH)
        self._normals = self._normal_array = np.empty(_BATCH)

    def _refill_uniforms(self) -> None:
        self._generator.random(out=self._uniform_array)
        self._uniforms_left = _BATCH

    def _refill_normals(self) -> None:
        self._generator.standard_normal(out=self._normal_array)
        self._normals_left = _BATCH

    def uniform(self) -> float:
        if self._uniforms_left == 0:
            self._refill_uniforms()
        self._uniforms_left -= 1
        return self._uniforms[self._uniforms_left]

    def normal(self) -> float:
        if self._normals_left == 0:
            self._refill_normals()
        self._normals_left -= 1
        return self._normals[self._normals_left]

    def below(self, limit: int) -> int:
        """Draw one of 0, 1, ..., limit - 1."""
        return whole(self.uniform() * limit)

    def log_uniform(self, largest: float) -> float:
        """Draw a number between 1 and the largest whose logarithm is uniform."""
        return exp(self.uniform() * log(largest))

    def accepts(self, log_ratio: float) -> bool:
        """Decide by the rule of Metropolis and Hastings. A ratio that is NaN is refused."""
        return self.uniform() < exp(log_ratio)

    def prefers(self, log_odds: float) -> bool:
        """Choose the first of two options that have these odds."""
        return self.uniform() * (1 + exp(-log_odds)) < 1

    def gamma(self, shape: float) -> float:
        """Draw by Marsaglia and Tsang, *A simple method for generating gamma variables*."""
        if shape < 1:
            return max(self.gamma(shape + 1) * self.uniform() ** (1 / shape), 1e-100)
        centre = shape - 1.0 / 3
        width = 1 / sqrt(9 * centre)
        for _ in range(1000):  # a try succeeds 95 times in 100, unless the shape is NaN
            z, u = self.normal(), self.uniform()
            cube = (1 + width * z) * (1 + width * z) * (1 + width * z)
            if cube > 0 and (
                u < 1 - 0.0331 * z * z * z * z
                or log(u) < z * z / 2 + centre * (1 - cube + log(cube))
            ):
                return centre * cube
        return shape

    def choose(self, running: Floats, start: int, stop: int) -> int:
        """Draw an index from start up to stop. The weight of i is running[i + 1] - running[i]."""
        target = running[start] + self.uniform() * (running[stop] - running[start])
        while stop - start > 1:  # ends: the range halves
            middle = (start + stop) // 2
            if running[middle] <= target:
                start = middle
            else:
                stop = middle
        return start

    def pick(self, weights: Floats, start: int, stop: int) -> int:
        """Draw an index from start up to stop, in proportion to its weight."""
        total, chosen = 0.0, start
        for i in range(start, stop):
            total += weights[i]
        total *= self.uniform()
        for i in range(start, stop):
            if weights[i] > 0:
                chosen = i
                total -= weights[i]
                if total < 0:
                    break
        return chosen


def reweigh(weights: Floats, powers: Floats, start: int, stop: int) -> float:
    """Multiply each weight by the exponential of its power, and all by one factor that keeps them
    in range. Return the log of their sum without that factor."""
    top, total = -INFINITY, 0.0
    for i in range(start, stop):
        if powers[i] > top and weights[i] > 0:
            top = powers[i]
    for i in range(start, stop):
        distance = powers[i] - top
        weights[i] = weights[i] * decay(distance) if -48 < distance <= 0 else 0.0
        total += weights[i]
    return top + log(total)
