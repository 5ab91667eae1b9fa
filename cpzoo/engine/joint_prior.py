"""The prior of everything that the chain samples, as arrays.

A *kind* is a column whose coefficient may change. Each has a ``bit`` in a change's ``what``, which
the waves of a season share, since they change together. One more bit is the spread's.

A term has one or more *stages*, each with more of its columns in use. The stage of the trend is the
*variant* of the changes' prior, since only a line can bend.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cython
import numpy as np
from scipy.special import ndtr

from cpzoo.engine import checks
from cpzoo.engine.terms.base import Term

if not cython.compiled:
    from cpzoo.engine.numeric import INFINITY, PI, lgamma, log, log1p
    from cpzoo.engine.randomness import Random


class ChangePrior(NamedTuple):
    """One variant."""

    log_number: np.ndarray  # of any one placement of 0, 1, ... changes
    what: np.ndarray  # the probability of each value of what
    jump_scale: np.ndarray  # for each kind, of a Student's t that is centred on 0
    jump_freedom: np.ndarray  # infinite for a Normal


class NoisePrior(NamedTuple):
    sigma: np.ndarray  # the shape and rate of the inverse gamma prior of its square
    order: np.ndarray  # the probability that the memory has 0, 1, ... lags
    pacf: np.ndarray  # (lag, mean or precision): a Normal within (-1, 1)
    shape: np.ndarray  # (without memory or with, the mean or standard deviation of its logarithm)


class Prior:
    def __init__(
        self,
        terms: Sequence[Term],
        mean: np.ndarray,
        scale: np.ndarray,
        changing: Mapping[int, int],
        variants: Sequence[ChangePrior],
        noise: NoisePrior,
    ) -> None:
        """The coefficients are Normal with these means and scales. ``changing`` maps the column
        of each kind to the place of its bit."""
        starts = np.cumsum([0, *[len(term.labels) for term in terms]])
        self.terms, self.width, self.kinds = len(terms), starts[len(terms)], len(changing)
        self.term_start = checks.indices("terms", starts, self.terms + 1, below=self.width + 1)
        self.mean = checks.floats("mean", mean, self.width)
        self.precision = checks.floats("precision", scale**-2.0, self.width, least=1e-300)
        stages = [len(term.stages) for term in terms]
        log_stage = np.full((self.terms, max(stages)), -np.inf)
        widths = np.zeros(log_stage.shape)
        for i, term in enumerate(terms):
            checks.indices("stages", list(term.stages), stages[i], below=len(term.labels) + 1)
            widths[i, : stages[i]] = list(term.stages)
            log_stage[i, : stages[i]] = np.log(list(term.stages.values()))
        if widths[0, 0] < 1 or min(stages) < 1:
            raise ValueError("The first term must be the level, and each term needs a stage.")
        self.log_stage, self.term_stages = log_stage, np.array(stages, np.intp)
        self.stage_width = widths.astype(np.intp).ravel()

        self.trend = next(iter([i for i, term in enumerate(terms) if term.bends]), 0)
        self.column = checks.indices("changing", list(changing), self.kinds, below=self.width)
        self.bits = len(set(changing.values()))
        self.bit = 2 ** checks.indices("bits", list(changing.values()), self.kinds, below=self.bits)
        is_line = [terms[self.trend].bends and j == starts[self.trend] for j in changing]
        self.bends = np.array(is_line, np.intp)
        self._set_changes(variants, stages[self.trend])
        self._set_noise(noise)

    def _set_changes(self, variants: Sequence[ChangePrior], count: int) -> None:
        log_number, what, jump_scale, jump_freedom = map(np.array, zip(*variants, strict=True))
        self.most, self.spread = log_number.shape[1] - 1, 1 << self.bits
        self.has_spread = what.shape[1] > self.spread
        options = self.spread * (2 if self.has_spread else 1)
        self.log_number = checks.log_weights("number", log_number, count, self.most + 1)
        self.what = checks.floats("what", what, count, options, least=0)
        self.jump_scale = checks.floats("jump", jump_scale, count, self.kinds, least=1e-300)
        freedom = np.minimum(jump_freedom[0], 1e300)
        self.jump_freedom = checks.floats("freedom", freedom, self.kinds, least=1e-300)
        if what[:, 0].any():
            raise ValueError("A change must change something.")
        for kind in range(self.kinds):
            term = np.searchsorted(self.term_start, self.column[kind], "right") - 1
            for variant in range(count):
                width = self.width_of(term, variant if term == self.trend else 0)
                can_change = what[variant, np.arange(options) & self.bit[kind] > 0].any()
                if can_change and self.column[kind] >= self.term_start[term] + width:
                    raise ValueError("A coefficient cannot change while its column is not in use.")

    def _set_noise(self, noise: NoisePrior) -> None:
        self.lags = len(noise.order) - 1
        self.sigma_shape, self.sigma_rate = checks.floats("sigma", noise.sigma, 2, least=1e-300)
        order = checks.floats("order", noise.order, max(self.lags, 0) + 1, least=0)
        self.log_order = np.log(order, out=np.full(len(order), -np.inf), where=order > 0)
        mean, precision = checks.floats("pacf", noise.pacf, self.lags, 2).T.copy()
        self.pacf_mean, self.pacf_precision = mean, precision
        root = np.sqrt(np.maximum(precision, 1e-12))  # a Uniform has none
        inside = ndtr(root * (1 - mean)) - ndtr(root * (-1 - mean))
        self.pacf_constant = np.log(root / np.sqrt(2 * np.pi) / inside)
        self.shape = checks.floats("shape", noise.shape, 2, 2)

    def width_of(self, term: int, stage: int) -> int:
        """Return how many of a term's columns are in use at a stage."""
        return self.stage_width[term * self.log_stage.shape[1] + stage]

    def number(self, variant: int, changes: int) -> float:
        """Return the log probability of any one placement of so many changes."""
        return self.log_number[variant, changes] if changes <= self.most else -INFINITY

    def share(self, variant: int, with_spread: bool) -> float:
        """Return the probability that a change alters the spread, or that it does not."""
        total, first = 0.0, self.spread if with_spread else 0
        for what in range(first, first + self.spread):
            total += self.what[variant, what]
        return total

    def draw_what(self, random: Random, variant: int, with_spread: bool) -> int:
        """Draw what changes, given whether the spread does. It is 0 if nothing can."""
        left = random.uniform() * self.share(variant, with_spread)
        first, chosen = self.spread if with_spread else 0, 0
        for what in range(first, first + self.spread):
            if left >= 0 and self.what[variant, what] > 0:
                chosen = what
                left -= self.what[variant, what]
        return chosen

    def log_jump(self, variant: int, kind: int, jump: float) -> float:
        return log_student(jump, self.jump_scale[variant, kind], self.jump_freedom[kind])

    def log_shape(self, order: int, shape: float) -> float:
        """Return the log density of the shape's logarithm."""
        row = min(order, 1)
        return log_student(log(shape) - self.shape[row, 0], self.shape[row, 1], INFINITY)

    def log_pacf(self, lag: int, pacf: float) -> float:
        distance = pacf - self.pacf_mean[lag]
        return self.pacf_constant[lag] - self.pacf_precision[lag] * distance * distance / 2

    def log_sigma(self, sigma: float) -> float:
        """Return the log density of sigma's logarithm."""
        ratio = self.sigma_rate / sigma / sigma
        return self.sigma_shape * log(ratio) - ratio - lgamma(self.sigma_shape) + log(2.0)


def log_student(value: float, scale: float, freedom: float) -> float:
    """Return the log density of a Student's t that is centred on 0, or in the limit a Normal."""
    square = (value / scale) * (value / scale)
    if freedom > 1e9:
        return -square / 2 - log(scale) - log(2 * PI) / 2
    constant = lgamma((freedom + 1) / 2) - lgamma(freedom / 2) - log(freedom * PI) / 2
    return constant - log(scale) - (freedom + 1) / 2 * log1p(square / freedom)
