"""The one place where a series and the options of its model become the sampler's arrays."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpzoo.arrays import median
from cpzoo.engine import priors
from cpzoo.engine.joint_prior import ChangePrior, NoisePrior, Prior
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.placements import Placement
from cpzoo.engine.point import Point
from cpzoo.engine.rows import Edges, Rows
from cpzoo.engine.terms.base import Term

#: The priors' parameters, under their keys in ``priors=``. Coefficients, "pacf" and the logarithm
#: of the shape have a mean and a scale; "jump" has degrees of freedom and a scale; and "sigma" has
#: a shape and a rate.
Parameters = dict[str, tuple[ArrayLike, ArrayLike]]


class Design:
    """The terms of a predictor, of which the level is the first, and what may change.

    ``kinds`` names columns by their labels. Then may come the names under which whole terms change,
    "season" and "correlation", and last "spread".
    """

    def __init__(self, clock: np.ndarray, terms: Sequence[Term], kinds: Sequence[str]) -> None:
        self.clock, self.terms, self.kinds = clock, list(map(copy, terms)), list(kinds)
        self.labels = [label for term in terms for label in term.labels]
        self._keys = np.array([term.prior_key for term in terms for _ in term.labels])
        self._together = [term.changes for term in terms for _ in term.labels]
        self.columns = np.vstack([term.columns for term in terms])
        self.starts = np.cumsum([0, *(len(term.labels) for term in terms)])
        for term, start, stop in zip(self.terms, self.starts, self.starts[1:], strict=False):
            term.columns = self.columns[start:stop]

    def varying(self, kinds: Sequence[str]) -> "Design":
        """Return the same terms, with other things that may change."""
        other = copy(self)
        other.kinds = list(kinds)
        return other

    @property
    def changing(self) -> dict[int, int]:
        """Each column whose coefficient may change, and its place in ``kinds``."""
        found = {}
        for place, kind in enumerate(self.kinds):
            if kind in self.labels:
                found[self.labels.index(kind)] = place
            else:
                found |= {j: place for j, name in enumerate(self._together) if name == kind}
        return found

    def owner(self, column: int) -> tuple[Term, int]:
        """Return a column's term, and its place there."""
        index = int(self.starts.searchsorted(column, "right")) - 1
        return self.terms[index], column - self.starts[index]

    def in_use(self, stage: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return whether each column is in use when the terms are at these stages."""
        widths = [list(term.stages)[own] for term, own in zip(self.terms, stage, strict=True)]
        each = zip(self.terms, widths, strict=True)
        return np.array([j < width for term, width in each for j in range(len(term.labels))])

    def variants(self, likely: np.ndarray | None = None) -> list[np.ndarray]:
        """Return the columns in use at each stage of the trend, with the other terms at their
        likely stages, or else in full."""
        full = [len(term.stages) - 1 for term in self.terms] if likely is None else list(likely)
        trend = next((i for i, term in enumerate(self.terms) if term.bends), 0)
        stages = range(len(self.terms[trend].stages))
        return [self.in_use([*full[:trend], stage, *full[trend + 1 :]]) for stage in stages]

    def of_variable(self, key: str) -> np.ndarray:
        """Return the columns whose prior has this key."""
        return np.flatnonzero(self._keys == key)


class Series(NamedTuple):
    """The values under a likelihood. The arrays are 0 where a value is missing."""

    likelihood: Likelihood
    y: np.ndarray
    size: np.ndarray  # the exposure or the trials, or else 1
    #: Known standard errors. Their squares add to that of sigma, in each innovation.
    known: np.ndarray | None = None

    @staticmethod
    def of(
        likelihood: Likelihood,
        y: np.ndarray,
        size: np.ndarray | float = 1.0,
        known: np.ndarray | None = None,
    ) -> "Series":
        """NaN marks a missing value."""
        missing = np.isnan(y)
        return Series(likelihood, np.where(missing, 0.0, y), np.where(missing, 0.0, size), known)


def default_parameters(
    series: Series, design: Design, lags: int, in_use: np.ndarray | None = None
) -> Parameters:
    """Return the default priors' parameters, scaled to the residuals about the columns in use."""
    likelihood, rows = series.likelihood, np.flatnonzero(series.size)
    in_use = np.ones(len(design.labels), bool) if in_use is None else in_use
    columns = design.columns if in_use.all() else design.columns[in_use]
    drifts = np.array([term.drifts for term in design.terms for _ in term.labels])[in_use]
    values, floor = likelihood.scale(series.y[rows], series.size[rows])
    scales = priors.scales_of(values, floor, rows, columns, design.clock, drifts)
    scale = np.hstack([term.default_scale(scales) for term in design.terms])
    # Covariates that are not centred push the intercept about, too.
    others = design.of_variable("beta")[1:]
    means = design.columns[np.ix_(others, scales.rows)].mean(axis=1)
    scale[0] = np.hypot(scale[0], np.linalg.norm(scale[others] * means))
    mean = scales.centre * np.eye(1, len(scale))[0]
    found: Parameters = {}
    for key in dict.fromkeys(term.prior_key for term in design.terms):
        found[key] = mean[design.of_variable(key)], scale[design.of_variable(key)]
    if owners := [design.owner(column) for column in design.changing]:
        found["jump"] = priors.JUMP_FREEDOM, [term.jump_scale(scales, j) for term, j in owners]
    if lags or not likelihood.has_link:
        found["sigma"] = priors.sigma_prior(
            scales, likelihood.has_link, "spread" in design.kinds, series.known
        )
    if lags:
        found["pacf"] = 0, priors.pacf_scales(lags)
    if likelihood.has_shape:
        each = [likelihood.shape_prior(scales.noise, floor, memory) for memory in (False, True)]
        found[likelihood.shape_name] = tuple(np.transpose(each))
    return found


class Problem:
    """A series, its design, and the prior.

    Parameters
    ----------
    placement : callable
        From how many kinds may change to the prior of the changes' number and places.
    orders : list of float
        The probability that the errors' memory has 0, 1, ... lags.
    parameters : dict, optional
        All the priors' parameters, in place of the defaults. The shape's may be given for no memory
        and for some. It may also hold "what", the probability of each set of kinds.
    likely : array, optional
        The terms' stages about which the default priors are scaled. By default all are in use.
    """

    def __init__(
        self,
        series: Series,
        design: Design,
        placement: Callable[[int], Placement],
        orders: Sequence[float],
        parameters: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
        likely: np.ndarray | None = None,
    ) -> None:
        self.likelihood, self.y, self.size, self.known = series
        self.design, self.n, lags = design, len(series.y), len(orders) - 1
        variants, changing = [], design.changing
        for in_use in design.variants(likely):
            given = parameters or default_parameters(series, design, lags, in_use)
            allowed = [
                kind not in design.labels or in_use[design.labels.index(kind)]
                for kind in design.kinds
            ]
            self.placement = placement(sum(allowed))
            what = np.asarray(given["what"][0]) if "what" in given else priors.what_prior(allowed)
            freedom, scale = (np.resize(each, len(changing)) for each in given.get("jump", (1, 1)))
            log_number = self.placement.log_weight[: self.placement.most + 1]
            variants.append(ChangePrior(log_number, what, scale, freedom))
        mean, scale = np.empty((2, len(design.labels)))
        for key in {term.prior_key for term in design.terms}:
            mean[design.of_variable(key)], scale[design.of_variable(key)] = given[key]
        pacf, shape = np.zeros((2, lags)), np.ones((2, 2))
        pacf[0], pacf[1] = given.get("pacf", (0, 1))
        shape[0], shape[1] = given.get(self.likelihood.shape_name, (0, 1))
        sigma = np.array(given.get("sigma", (1, 1)))
        noise = NoisePrior(sigma, np.array(orders), np.stack([pacf[0], pacf[1] ** -2], 1), shape.T)
        self.prior = Prior(design.terms, mean, scale, changing, variants, noise)
        #: The numbers of lags that the memory may have.
        self.orders = np.flatnonzero(orders)

    @cached_property
    def rough_links(self) -> np.ndarray:
        """Each value on the scale of the predictor, with straight lines across the gaps."""
        seen = np.flatnonzero(self.size)
        if len(seen) == self.n:
            return self.likelihood.rough_links(self.y, self.size)
        links = self.likelihood.rough_links(self.y[seen], self.size[seen])
        return np.interp(np.arange(self.n), seen, links)

    @cached_property
    def floor(self) -> np.ndarray:
        """The least noise that the likelihood expects, on the scale of the predictor."""
        seen = np.flatnonzero(self.size)
        return np.array(self.likelihood.scale(self.y[seen], self.size[seen])[1])

    @cached_property
    def _usual_step(self) -> float:
        steps = np.abs(np.diff(self.rough_links[:20_000]))
        return max(median(steps), steps.mean() / 10, 1e-150)

    def edges(self, positions: np.ndarray, rows: np.ndarray, widths: np.ndarray) -> Edges:
        """Describe the edges at these positions. An outlier's appeal is in its sudden start."""
        before, links = np.maximum(positions - 1, 0), self.rough_links
        steps = np.abs(links[np.minimum(positions, self.n - 1)] - links[before])
        appeal = 0.1 + np.minimum(steps / (1.5 * self._usual_step), 6) ** 4
        clock, allowed = self.design.clock, self.placement.allowed
        if allowed is None:
            return Edges(rows, positions, widths, clock[before], appeal)
        span = clock[np.minimum(positions, self.n - 1)] - clock[before]
        return Edges(rows, positions, widths * allowed[positions], clock[before], appeal, span)

    def knots(self, point: Point) -> np.ndarray:
        """Return the time at which each change's line would be joined."""
        before, after = (self.design.clock[point.position - k] for k in (1, 0))
        return (
            before
            if self.placement.allowed is None
            else before + point.fractions() * (after - before)
        )

    def rows(self) -> Rows:
        """Return a row for each value."""
        every = np.arange(self.n + 1)
        return Rows(
            self.likelihood,
            self.design.columns,
            self.y,
            self.size,
            1.0 * (self.size > 0),
            self.edges(every, every, np.ones(self.n + 1)),
            self.placement.min_segment,
            known=self.known,
        )
