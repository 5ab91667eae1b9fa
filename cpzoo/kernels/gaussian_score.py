"""The evidence of a run of a linear regression, under a normal-inverse-gamma prior.

Gaussian elimination on the cross products of the regressors and the response leaves the
determinant in the pivots and the residual sum of squares in the last corner. It runs on many
segments side by side, which lets the compiler vectorize it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from cpzoo.kernels import vectorized
from cpzoo.kernels.jit import Floats, Ints, kernel
from cpzoo.kernels.scores import scores_for

_CHUNK = 1024


class GaussianScore(NamedTuple):
    products: Floats  # (column, column, position): running totals, from intercept to response
    rows: np.ndarray  # running count of the observations that enter the likelihood
    ridge: Floats  # what the prior adds to the diagonal
    # By number of rows: the constant term, and the weight of the log residual sum of squares.
    constant: Floats
    power: Floats
    determinant_power: float

    def totals(self) -> Floats:
        return self.products.reshape(-1, self.products.shape[-1])

    def with_totals(self, totals: Floats) -> "GaussianScore":
        products = totals.reshape(*self.products.shape[:2], -1)
        return self._replace(products=products, rows=totals[0])


def gaussian_score(
    columns: Floats, used: np.ndarray, scales: Floats, shape: float, rate: float
) -> GaussianScore:
    """Coefficients are Normal(0, sigma * scales), and sigma**2 is InverseGamma(shape, rate)."""
    columns = columns.T * used
    products = np.zeros((len(columns), len(columns), len(used) + 1))
    np.cumsum(columns[:, None] * columns, axis=-1, out=products[..., 1:])
    power = shape + np.arange(used.sum() + 1) / 2
    prior = shape * np.log(rate) - gammaln(shape) - np.log(scales).sum()
    constant = prior + gammaln(power) + power * np.log(2)
    ridge = np.append(scales**-2, 2 * rate)
    constant -= np.log(np.arange(len(power)) + ridge[0]) / 2  # the intercept's pivot
    return GaussianScore(products, np.append(0, np.cumsum(used)), ridge, constant, power, 0.5)


def bic_score(score: GaussianScore) -> GaussianScore:
    """Minus half the BIC instead. A segment that least squares would fit exactly is ruled out."""
    rows, size = np.arange(len(score.power)), len(score.ridge)
    constant = rows / 2 * np.log(np.maximum(rows, 1)) - size / 2 * np.log(rows[-1])
    return score._replace(
        ridge=1e-6 * score.ridge,
        constant=np.where(rows >= size, constant, -np.inf),
        power=rows / 2,
        determinant_power=0.0,
    )


@kernel
def _difference(out: Floats, totals: Floats, edge: float, sign: float, extra: float) -> None:
    for i in range(len(out)):
        out[i] = sign * (totals[i] - edge) + extra


@kernel
def _eliminate(target: Floats, left: Floats, right: Floats, inverse: Floats) -> None:
    for i in range(len(target)):
        target[i] -= left[i] * right[i] * inverse[i]


@kernel
def _take_pivot(pivot: Floats, floor: float, power: float, out: Floats) -> None:
    """Invert it, and add its weighted logarithm. Rounding cannot take it below the prior's."""
    for i in range(len(out)):
        pivot[i] = 1 / (pivot[i] if pivot[i] > floor else floor)
    for i in range(len(out) if power else 0):
        out[i] += power * vectorized.log(pivot[i])


@kernel
def _finish(squares: Floats, floor: float) -> None:
    for i in range(len(squares)):
        squares[i] = vectorized.log(squares[i] if squares[i] > floor else floor)


@kernel
def _combine(
    out: Floats, log_squares: Floats, rows: Ints, edge: int, constant: Floats, power: Floats
) -> None:
    for i in range(len(out)):
        count = np.uint64(abs(rows[i] - edge))  # unsigned, so no check for a negative index
        out[i] += constant[count] - power[count] * log_squares[i]


@kernel
def _combine_beyond(
    score: GaussianScore, out: Floats, log_squares: Floats, rows: Ints, edge: int
) -> None:
    """The same for segments that may be longer than the tables, as in a stream."""
    constant, shape, ridge = score.constant, score.power[0], score.ridge[0]
    for i in range(len(out)):
        count = abs(rows[i] - edge)
        out[i] -= (shape + count / 2) * log_squares[i]
        if count < len(constant):
            out[i] += constant[int(count)]
        else:
            out[i] += constant[0] + math.lgamma(shape + count / 2) - math.lgamma(shape)
            out[i] += (count * math.log(2) - math.log1p(count / ridge)) / 2


@scores_for(GaussianScore)
@kernel
def _fill(score: GaussianScore, edge: int, first: int, out: Floats) -> None:
    products, rows, ridge, constant, power, determinant_power = score
    size, sign = len(ridge), 1.0 if first > edge else -1.0
    work = np.empty((size, size, min(_CHUNK, len(out))))
    for done in range(0, len(out), _CHUNK):
        part, start = out[done : done + _CHUNK], first + done
        width = len(part)
        for i in range(width):
            part[i] = 0.0
        for j in range(size):
            for k in range(j + 1):
                totals, extra = products[j, k], ridge[j] if j == k else 0.0
                _difference(work[j, k, :width], totals[start:], totals[edge], sign, extra)
        for pivot in range(size - 1):
            _take_pivot(work[pivot, pivot], ridge[pivot], determinant_power * (pivot > 0), part)
            for j in range(pivot + 1, size):
                for k in range(pivot + 1, j + 1):
                    _eliminate(
                        work[j, k, :width], work[j, pivot], work[k, pivot], work[pivot, pivot]
                    )
        log_squares = work[-1, -1, :width]
        _finish(log_squares, ridge[-1])
        if max(rows[edge], rows[start + width - 1]) < len(constant):
            _combine(part, log_squares, rows[start:], rows[edge], constant, power)
        else:
            _combine_beyond(score, part, log_squares, rows[start:], rows[edge])
