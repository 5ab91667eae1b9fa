"""A long series as a short table of rows, each with a likelihood of its own.

Near a change every value keeps its own row, and its true likelihood. Elsewhere a bin of values
becomes one row, with the same first two derivatives at a reference fit. That is exact for Normal
and Poisson values, and close for the others, because a regime that spans whole bins cannot stray
far from the reference. If a slope or a covariate's effect may change, the bin gets a further Normal
row for what it says about each of them.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels import vectorized
from cpzoo.kernels.jit import Floats, Ints, embedded, kernel
from cpzoo.kernels.linalg import add_multiple, dot, weighted_dot
from cpzoo.kernels.segmented.density import BINOMIAL, NORMAL, POISSON, STUDENT_T, count_terms

#: The entries of a row. Its regression columns follow. For measurements, NUMBER and SQUARES are
#: what it says about the spread. For counts, SIZE is the trials or the mean at the reference, and
#: NUMBER is added to the link.
FORM, VALUE, SIZE, NUMBER, SQUARES, COLUMNS = range(6)
#: A row's form is a likelihood, or this: Normal, with a precision that the spread does not alter.
FIXED = -1


class Series(NamedTuple):
    """The observed values at the reference fit. With memory, these are the innovations."""

    likelihood: int  # negative binomial counts are written as binomial ones
    nu: float
    share: float  # of a Student's weight that is information
    y: Floats
    size: Floats  # the exposure or the trials; for measurements, sigma
    links: Floats
    columns: Floats  # (column, value); the first is the intercept


@kernel
def predict(columns: Floats, borders: Ints, coefficients: Floats) -> Floats:
    """The predictor, from a row of coefficients for each stretch between borders."""
    links = np.zeros(columns.shape[1])
    for regime in range(len(coefficients)):
        start, stop = borders[regime], borders[regime + 1]
        for j in range(len(columns)):
            add_multiple(links[start:stop], coefficients[regime, j], columns[j, start:stop])
    return links


@kernel
def derivatives(series: Series) -> tuple[Floats, Floats]:
    """The slope of each value's log likelihood in its link, and its curvature."""
    likelihood, nu, share, y, size, links, _ = series
    slopes, weights = np.empty(len(y)), np.empty(len(y))
    if likelihood == NORMAL:
        for t in range(len(y)):
            weights[t] = 1 / size[t] ** 2
            slopes[t] = weights[t] * (y[t] - links[t])
    elif likelihood == STUDENT_T:
        for t in range(len(y)):
            weight = (nu + 1) / (nu * size[t] ** 2 + (y[t] - links[t]) ** 2)
            slopes[t], weights[t] = weight * (y[t] - links[t]), share * weight
    else:
        for t in range(len(y)):
            _, slopes[t], weights[t] = count_terms(likelihood, y[t], size[t], 1.0, links[t])
    return slopes, weights


@embedded
def row_terms(
    rows: Floats, i: int, nu: float, link: float, log_sigma: float, precision: float
) -> tuple[float, float, float, float, float]:
    """A row's log likelihood; its slope and curvature in the link; and the same in log sigma.

    The curvatures are always positive, and right on average.
    """
    form, size, error = rows[i, FORM], rows[i, SIZE], rows[i, VALUE] - link
    value = slope = weight = pull = stiffness = 0.0
    if form == STUDENT_T:
        square = error**2 * precision
        weight = (nu + 1) / (nu + square)
        value = -log_sigma - (nu + 1) / 2 * vectorized.log(1 + square / nu)
        pull, stiffness = weight * square - 1, (weight * square + 1) * (nu / (nu + 3))
        slope, weight = weight * precision * error, weight * precision * ((nu + 1) / (nu + 3))
    elif form == NORMAL:
        square, number = (rows[i, SQUARES] + size * error**2) * precision, rows[i, NUMBER]
        value, pull, stiffness = -number * log_sigma - square / 2, square - number, square + number
        slope, weight = size * precision * error, size * precision
    elif form == FIXED:
        value, slope, weight = -size * error**2 / 2, size * error, size
    else:
        link += rows[i, NUMBER]
        value, slope, weight = count_terms(int(form), rows[i, VALUE], size, 1.0, link)
    return value, slope, weight, pull, stiffness


@kernel
def _pool_measurements(
    series: Series, slopes: Floats, start: int, stop: int, explained: float, row: Floats
) -> None:
    """Make a FIXED row one that follows the spread."""
    y, links, own = series.y[start:stop], series.links[start:stop], slopes[start:stop]
    squares, number, variance = 0.0, stop - start, series.size[start] ** 2
    for t in range(number):
        squares += own[t] * (y[t] - links[t])
    kept = series.nu / (series.nu + 3) if series.likelihood == STUDENT_T else 1.0
    within = kept * max(squares - series.share * explained, 0.0)
    within += (1 - kept) * max(squares - number, 0.0)
    row[FORM], row[SIZE], row[SQUARES] = NORMAL, row[SIZE] * variance, within * variance
    row[NUMBER] = number if kept == 1 else number - squares + within + explained


@kernel
def _pool_counts(
    series: Series, slopes: Floats, weights: Floats, start: int, stop: int, link: float, row: Floats
) -> None:
    """Make a FIXED row one count, with the bin's total, mean and variance."""
    variance, successes, failures = row[SIZE], 0.0, 0.0
    expected, rest, common, rare = 0.0, 0.0, 0.0, 0.0
    for t in range(start, stop):
        successes += series.y[t]
        if series.likelihood == BINOMIAL:
            size = series.size[t]
            p = min(max((series.y[t] - slopes[t]) / size, 1e-150), 1.0)
            q = 1 - p if p < 0.5 else weights[t] / (size * p)
            failures += size - series.y[t]
            expected, common = expected + size * p, common + size * p * p
            rest, rare = rest + size * q, rare + size * q * q
    row[FORM], row[VALUE], row[NUMBER] = series.likelihood, successes, -link
    if series.likelihood == POISSON:
        return
    if expected <= rest:
        row[SIZE] = max(expected**2 / common, successes)
        row[NUMBER] += math.log(common / variance)
    else:
        row[SIZE] = max(rest**2 / rare, failures)
        row[VALUE] = row[SIZE] - failures
        row[NUMBER] += math.log(variance / rare)


@kernel
def make_rows(
    series: Series,
    slopes: Floats,
    weights: Floats,
    cuts: Ints,
    regimes: Ints,
    coefficients: Floats,
    changing: int,
) -> tuple[Floats, Ints, Floats]:
    """The rows of the bins between cuts, each of which lies in one regime of the reference.

    The first ``changing`` columns are those whose coefficients differ between regimes. Gaussian
    elimination on their cross products gives a row for each. Also returns each bin's first row, and
    each row's slope and curvature at the reference.
    """
    columns, width = series.columns, len(series.columns)
    rows, firsts = np.zeros((changing * len(cuts), COLUMNS + width)), np.empty(len(cuts), np.int64)
    at_reference, products = np.empty((len(rows), 2)), np.empty((changing, width + 1))
    size = 0
    for b in range(len(cuts) - 1):
        start, stop, firsts[b] = cuts[b], cuts[b + 1], size
        if stop - start == 1 and series.likelihood <= STUDENT_T:
            rows[size, FORM], rows[size, VALUE] = series.likelihood, series.y[start]
            rows[size, SIZE], rows[size, NUMBER] = 1.0, 1.0
            for k in range(width):
                rows[size, COLUMNS + k] = columns[k, start]
            at_reference[size, 0], at_reference[size, 1] = slopes[start], weights[start]
            size += 1
            continue
        for j in range(min(changing, stop - start)):
            own, column = products[j], columns[j, start:stop]
            for k in range(width):
                own[k] = weighted_dot(weights[start:stop], column, columns[k, start:stop])
            own[width], whole = dot(column, slopes[start:stop]), own[j]
            for earlier in range(j):
                if products[earlier, earlier]:
                    add_multiple(own, -own[earlier] / products[earlier, earlier], products[earlier])
            if not own[j] > 1e-10 * whole:  # it does not vary in the bin
                own[j] = 0.0
                continue
            row, link = rows[size], 0.0
            for k in range(j, width):
                row[COLUMNS + k] = own[k] / own[j]
                link += row[COLUMNS + k] * coefficients[regimes[b], k]
            row[FORM], row[VALUE], row[SIZE] = FIXED, link + own[width] / own[j], own[j]
            at_reference[size, 0], at_reference[size, 1] = own[width], own[j]
            if j == 0 and series.likelihood <= STUDENT_T:
                _pool_measurements(series, slopes, start, stop, own[width] ** 2 / own[j], row)
            elif j == 0:
                _pool_counts(series, slopes, weights, start, stop, link, row)
            size += 1
    firsts[-1] = size
    return rows[:size].copy(), firsts, at_reference[:size]
