"""The subjects' chain.

Each subject's knot moves given the population, which suits subjects that say much. The population
also moves with every subject in tow, which suits those that say little. Both keep the scores of
`lines`, so no coefficient holds a knot back.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from cpzoo.engine.subjects.lines import Lines
from cpzoo.engine.subjects.problem import Population, Subjects

#: The acceptance rate to which steps are tuned, and the knots that a chain tries as its start.
_AIM, _STARTS = 0.4, 15
#: For so many sweeps of the warm-up every term stays in use, while the knots find their places.
_SETTLING = 40


class _Fit(NamedTuple):
    """As `Lines.fit` returns it."""

    point: Population
    common: np.ndarray
    own: np.ndarray
    each: np.ndarray
    total: float


class SubjectsChain:
    def __init__(self, problem: Subjects, rng: np.random.Generator) -> None:
        self._problem, self._prior, self._rng, self._sweeps = problem, problem.prior, rng, 0
        self._count, likelihood = len(problem.start) - 1, problem.likelihood
        self._response, self._precision = np.array(problem.y, float), np.ones(len(problem.y))
        if likelihood.has_link:
            self._response = likelihood.rough_links(problem.y, problem.size)
            shape = np.exp(self._prior.shape[0])
            self._precision = likelihood.scores(problem.y, problem.size, shape, self._response)[1]
        self._links = np.zeros(len(problem.y))
        self._lines = Lines(problem, self._response, self._precision, self._links)
        #: Each move's step, as a multiple of its natural unit, and the gain at which it is tuned.
        self._steps: dict[str | int, float] = {}
        self._gain = 0.0
        self.accepted = self.tried = 0
        with np.errstate(all="ignore"):
            self._now = self._start()

    @property
    def point(self) -> Population:
        return self._now.point

    def _fit(
        self, point: Population, common: np.ndarray | None = None, own: np.ndarray | None = None
    ) -> _Fit:
        return _Fit(*self._lines.fit(point, common, own))

    def load(self, point: Population) -> None:
        self._now = self._fit(point)

    def _start(self) -> _Fit:
        """Every subject changes, at the best of some knots."""
        prior, rng, count = self._prior, self._rng, self._count
        own, fits = np.zeros((count, len(prior.spread))), []
        for place in (np.arange(_STARTS) + rng.random(_STARTS)) / _STARTS:
            knot = prior.knot[0] + place * (prior.knot[1] - prior.knot[0])
            point = Population(
                *(prior.sets[-1], prior.mean, prior.spread / 3, knot, prior.knot_spread / 2, 0.9),
                *(prior.sigma / 5, np.exp(prior.shape[0])),
                *(np.ones(count), knot + prior.knot_spread / 20 * rng.normal(size=count), own),
            )
            fits.append(self._fit(point, 0 * prior.mean, own))
        return max(fits, key=lambda fit: np.nan_to_num(fit.total, nan=-np.inf))

    def _step(self, name: str | int) -> float:
        return self._steps.setdefault(name, 1 / np.sqrt(self._count))

    def _tune(self, name: str | int, accepted: float) -> None:
        self._steps[name] = min(self._step(name) * np.exp(self._gain * (accepted - _AIM)), 3.0)

    def _walk(self, name: str | int) -> float:
        return self._step(name) * self._rng.normal()

    def _accepts(self, log_ratio: float) -> bool:
        return bool(self._rng.exponential() > -log_ratio)

    def _try(self, name: str | int, point: Population, log_ratio: float = 0.0) -> None:
        """Move the population, and keep all the scores."""
        now, is_accepted = self._now, False
        log_ratio += self._prior.log_density(point) - self._prior.log_density(now.point)
        if log_ratio > -np.inf:
            new = self._fit(point, now.common, now.own)
            is_accepted = self._accepts(log_ratio + new.total - now.total)
            self._now = new if is_accepted else now
        self._tune(name, is_accepted)
        self.accepted, self.tried = self.accepted + is_accepted, self.tried + 1

    def _nearby(self, name: str, scores: np.ndarray) -> np.ndarray:
        """Return a proposal that keeps the standard Normal law. A full step is a fresh draw."""
        step = min(self._step(name), 1)
        return np.sqrt(1 - step**2) * scores + step * self._rng.normal(size=scores.shape)

    def _move_common(self) -> None:
        now = self._now
        new = self._fit(now.point, self._nearby("common", now.common), now.own)
        squares = new.common @ new.common - now.common @ now.common
        is_accepted = self._accepts(new.total - now.total + squares / 2)
        self._now = new if is_accepted else now
        self._tune("common", is_accepted)

    def _move_population(self) -> None:
        prior, rng = self._prior, self._rng
        for j in np.flatnonzero(self.point.is_on).tolist():
            spread = self.point.spread.copy()
            spread[j] = abs(spread[j] + prior.spread[j] * self._walk(j))
            self._try(j, self.point._replace(spread=spread))
        if not self._problem.likelihood.has_link:
            step = self._walk("sigma")
            self._try("sigma", self.point._replace(sigma=self.point.sigma * np.exp(step)), step)
        if not self._is_changed:
            return
        name = "leap" if rng.random() < 0.1 else "knot"
        now, step = self.point, rng.normal() * 2 if name == "leap" else self._walk("knot")
        step *= prior.knot_spread
        self._try(name, now._replace(knot=now.knot + step, knots=now.knots + step))
        now = self.point
        width = abs(now.knot_spread + prior.knot_spread * self._walk("knot_spread"))
        knots = now.knot + (now.knots - now.knot) * width / now.knot_spread
        self._try("knot_spread", now._replace(knot_spread=width, knots=knots))
        # A subject changes if its uniform number is below the share.
        now, uniform = self.point, rng.random(self._count)
        uniform = np.where(now.changes, uniform * now.share, 1 - uniform * (1 - now.share))
        share = now.share + self._walk("share") / 3
        self._try("share", now._replace(share=share, changes=1.0 * (uniform < share)))

    def _move_terms(self) -> None:
        """Propose another set of terms. What is out of use has just been drawn from its prior."""
        sets, chances, now = self._prior.sets, self._prior.chances, self.point
        [old] = np.flatnonzero((sets == now.is_on).all(axis=1))
        new = (old + self._rng.integers(1, len(sets))) % len(sets)
        self._try("terms", now._replace(is_on=sets[new]), np.log(chances[new] / chances[old]))

    @property
    def _is_changed(self) -> bool:
        return bool(self.point.is_on[self._problem.terms >= 2].any())

    def _try_each(self, point: Population, own: np.ndarray, log_ratio: np.ndarray | float) -> float:
        """Accept or refuse for each subject, and return the share accepted. The common scores and
        the total are then out of date."""
        now, new = self._now, self._fit(point, None, own)
        kept = self._rng.exponential(size=self._count) > now.each - new.each - log_ratio
        point = point._replace(
            changes=np.where(kept, point.changes, now.point.changes),
            knots=np.where(kept, point.knots, now.point.knots),
            offsets=np.where(kept[:, None], new.point.offsets, now.point.offsets),
        )
        own, each = np.where(kept[:, None], own, now.own), np.where(kept, new.each, now.each)
        self._now = now._replace(point=point, own=own, each=each)
        return kept.mean()

    def _move_subjects(self) -> None:
        rng, count, own = self._rng, self._count, self._nearby("own", self._now.own)
        squares = (own**2 - self._now.own**2).sum(axis=1)
        self._tune("own", self._try_each(self.point, own, squares / 2))
        if not self._is_changed:
            return
        now = self.point
        changes, knots = rng.random(count) < now.share, rng.normal(now.knot, now.knot_spread, count)
        self._try_each(now._replace(changes=1.0 * changes, knots=knots), self._now.own, 0.0)
        now = self.point
        knots = rng.normal(now.knots, now.knot_spread * 10 ** rng.uniform(-1.2, 0.3, count))
        squares = ((now.knots - now.knot) ** 2 - (knots - now.knot) ** 2) / now.knot_spread**2
        self._try_each(now._replace(knots=knots), self._now.own, squares / 2)
        now = self.point
        odds = logit(now.share) * (1 - 2 * now.changes)
        self._try_each(now._replace(changes=1 - now.changes), self._now.own, odds)

    def _scale_of(self, deviations: np.ndarray, old: float, prior_scale: float) -> float:
        """Draw their standard deviation under a flat prior, and accept it on the half-Normal."""
        if len(deviations) < 2:
            return old
        new = np.sqrt(deviations @ deviations / self._rng.chisquare(len(deviations) - 1))
        return new if self._accepts((old**2 - new**2) / prior_scale**2 / 2) else old

    def _with_new_spreads(self, now: Population) -> Population:
        """Draw each given the terms of the subjects that use it. The others keep their offsets."""
        spread, offsets = now.spread.copy(), now.offsets.copy()
        for j in np.flatnonzero(now.is_on).tolist():
            users = now.changes > 0 if self._problem.terms[j] >= 2 else slice(None)
            terms = spread[j] * offsets[users, j]
            spread[j] = self._scale_of(terms, spread[j], self._prior.spread[j])
            offsets[users, j] = terms / spread[j]
        return now._replace(spread=spread, offsets=offsets)

    def _given_subjects(self, now: Population) -> Population:
        """Draw the knot, its spread and the share, and from its prior all that is out of use."""
        prior, rng, count = self._prior, self._rng, self._count
        if not self._is_changed:
            knot, spread = rng.uniform(*prior.knot), abs(rng.normal(0, prior.knot_spread))
            share = rng.beta(*prior.share)
            changes, is_used = 1.0 * (rng.random(count) < share), np.zeros(count, bool)
        else:
            knot, spread, changes = now.knot, now.knot_spread, now.changes
            used = now.knots[is_used := changes > 0]
            share = rng.beta(prior.share[0] + len(used), prior.share[1] + count - len(used))
            if len(used) > 1:
                new = rng.normal(used.mean(), spread / np.sqrt(len(used)))
                knot = new if prior.knot[0] < new < prior.knot[1] else knot
                spread = self._scale_of(used - knot, spread, prior.knot_spread)
        return now._replace(
            knot=knot,
            knot_spread=spread,
            share=float(np.clip(share, expit(-30), expit(30))),
            changes=changes,
            knots=np.where(is_used, now.knots, rng.normal(knot, spread, count)),
            spread=np.where(now.is_on, now.spread, np.abs(rng.normal(0, prior.spread))),
        )

    def _with_new_shape(self, now: Population) -> Population:
        mean, scale = self._prior.shape
        shapes = now.shape, now.shape * np.exp(self._walk("shape"))
        old, new = (
            self._problem.log_likelihood(self._links, now.sigma, shape)
            - ((np.log(shape) - mean) / scale) ** 2 / 2
            for shape in shapes
        )
        self._tune("shape", is_accepted := self._accepts(new - old))
        return now._replace(shape=shapes[is_accepted])

    def _follow(self, now: Population) -> None:
        """Move the stand-in towards the likelihood's expansion at the present links."""
        problem, likelihood, gain = self._problem, self._problem.likelihood, self._gain / 4
        if likelihood.has_link:
            slope, weight = likelihood.scores(problem.y, problem.size, now.shape, self._links)
            pull = self._precision * self._response
            pull += gain * (weight * self._links + slope - pull)
            self._precision += gain * (weight - self._precision)
            self._response[:] = pull / np.maximum(self._precision, 1e-300)
        else:
            squares = (problem.y - self._links) ** 2 / (now.sigma**2 + problem.known)
            self._precision += gain * (
                likelihood.noise_weights(squares, now.shape) - self._precision
            )

    def sweep(self, warm_up: bool) -> None:
        self._sweeps += 1
        self._gain = warm_up * min(1.0, 3 / np.sqrt(self._sweeps))
        with np.errstate(all="ignore"):
            self._move_subjects()
            self.load(self._with_new_spreads(self._given_subjects(self.point)))
            likelihood = self._problem.likelihood
            follows = warm_up and (likelihood.has_link or likelihood.is_mixture)
            if likelihood.has_shape or follows:
                point = self._with_new_shape(self.point) if likelihood.has_shape else self.point
                if follows:
                    self._follow(point)
                self.load(point)
            elif not (likelihood.has_link or self._problem.known.any()):
                misses = self._problem.y - self._links
                sigma = self._scale_of(misses, self.point.sigma, self._prior.sigma)
                self.load(self.point._replace(sigma=sigma))
            if len(self._prior.sets) > 1 and not (warm_up and self._sweeps < _SETTLING):
                self._move_terms()
            self._move_common()
            self._move_population()
