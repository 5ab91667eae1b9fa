"""The answer, averaged over the models that the search found."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo import models
from cpzoo._compat import Result
from cpzoo.detection import checks
from cpzoo.detection.candidates import Candidate
from cpzoo.detection.changes import Changes, mixture, that_matter
from cpzoo.detection.long_series import BinnedPilot
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.search import Search
from cpzoo.errors import CapWarning, ConvergenceWarning, CpzooWarning, DataWarning
from cpzoo.results import report
from cpzoo.results.diagnostics import batch_means_error
from cpzoo.results.effects import effect_table
from cpzoo.results.placements import Placements
from cpzoo.results.posterior import Posterior
from cpzoo.results.sentences import probability_text
from cpzoo.results.summarize import estimates_at
from cpzoo.results.summary import Summary

_LEVEL, _MIXED_DRAWS, _MIXED_CHANGES = 0.95, 4000, 400_000
#: The Monte Carlo error that is tolerated in the probability of a change, or of a reported one.
_TOLERATED = 0.06
#: Fits a pilot's model, with the given number of draws unless the user chose one.
Fit = Callable[[pm.Model, Pilot, int], Result]


class Average:
    def __init__(self, search: Search, min_effect: float | None) -> None:
        self._search, self._min_effect, self._y = search, min_effect, search.question.y
        self._n, self._weights = len(self._y), search.weights()
        self._parts = {c: self._changes(c, search.tried[c].pilot.draws()) for c in self._weights}

    def _changes(self, candidate: Candidate, draws: dict[str, np.ndarray]) -> Changes:
        names = list(self._search.tried[candidate].pilot.inputs.design)
        return that_matter(
            draws,
            names,
            self._min_effect,
            keep_all=self._search.limits.fewest > 0 and not self._min_effect,
        )

    def _mix(self) -> None:
        parts, n = list(self._parts.values()), self._n
        size = np.clip(
            _MIXED_CHANGES // max(part.m.shape[1] + 1 for part in parts), 400, _MIXED_DRAWS
        )
        self._mixed = mixture(parts, list(self._weights.values()), size, n)
        self._placements = placements = Placements(self._mixed.m, n)
        changed = (
            placements if self._p_change(self._mixed) >= 0.5 else Placements(self._mixed.m[:0], n)
        )
        self._table = report.change_table(
            self._y.index,
            *changed.likely(self._search.limits.fewest, _LEVEL),
            lambda *ends: placements.any_within(*ends).mean(),
        )

    def _p_change(self, changes: Changes) -> float:
        return float((changes.m < self._n).any(axis=1).mean())

    def _events(self, changes: Changes) -> list[np.ndarray]:
        """For each reported change, or for there being none, the draws that agree."""
        ends, placements = (
            self._table[["m_lower", "m_upper"]].to_numpy(),
            Placements(changes.m, self._n),
        )
        return [placements.any_within(*each) for each in ends] or [
            (changes.m == self._n).all(axis=1)
        ]

    def _best_agreeing(self) -> Candidate:
        def support(candidate: Candidate) -> tuple[bool, float]:
            agreement = np.mean(self._events(self._parts[candidate]))
            return agreement > 0.5, self._weights[candidate] * agreement

        return max(self._weights, key=support)

    def _build(self, candidate: Candidate) -> pm.Model:
        limits, seen = self._search.limits, self._search.tried[candidate].pilot.number.max()
        # Slots cost memory, so the model gets only some to spare.
        most = min(limits.most, int(1.5 * seen) + 6) if limits.can_grow else limits.most
        return models.segmented(
            **candidate.arguments(self._search.question),
            min_segment=limits.min_segment,
            number=limits.prior(len(candidate.kinds(self._search.question)))[: most + 1],
        )

    def _refit(
        self, candidate: Candidate, model: pm.Model, fit: Fit
    ) -> tuple[Posterior, list[str]]:
        """Put the model's own draws in place of its pilot's. A short run is followed by a
        longer."""
        pilot = self._search.tried[candidate].pilot
        rows = len(pilot.search.bins.rows) if isinstance(pilot, BinnedPilot) else self._n
        first = int(np.clip(200_000 / rows, 50, 200))
        for draws in (first, 5 * first)[: 1 + (rows <= 2500)]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ConvergenceWarning)
                posterior = Posterior(fit(model, pilot, draws))
            self._parts[candidate] = own = self._changes(candidate, posterior.sample(paths=False))
            self._mix()
            if stopped := [str(w.message) for w in caught if w.category is ConvergenceWarning]:
                return posterior, stopped  # by Ctrl-C
            errors = batch_means_error(np.reshape(self._events(own), (-1, *posterior.number.shape)))
            # Among hundreds of changes, a few are always on the edge.
            error = np.quantile(errors, 0.95, method="higher")
            if error <= _TOLERATED:
                return posterior, []
            if posterior.number.shape[1] != draws:  # the user chose the length
                break
        return posterior, [
            f"A change's probability has a Monte Carlo error of {error:.2f}. Run more draws, "
            f"with draws={4 * posterior.number.shape[1]}."
        ]

    def summary(
        self, fit: Fit, rng: np.random.Generator
    ) -> tuple[Summary, dict[type[CpzooWarning], list[str]]]:
        """And its warnings, by their class."""
        self._mix()
        candidate = self._best_agreeing()
        model = self._build(candidate)
        posterior, unsettled = self._refit(candidate, model, fit)
        search, y, n, mixed = self._search, self._y, self._n, self._mixed
        positions, best = self._table["m"].tolist(), search.tried[candidate]
        tally = np.bincount((mixed.m < n).sum(axis=1), minlength=posterior.most + 1)
        estimates = estimates_at(posterior, positions, _LEVEL)
        summary = Summary(
            p_change=self._p_change(mixed),
            number=report.number_series(
                tally / tally.sum(), fixed=search.limits.fewest == search.limits.most
            ),
            location=pd.Series(self._placements.location(), y.index[1:], name="probability"),
            changepoints=self._table,
            effects=effect_table(mixed.effects, mixed.m, self._table, y, _LEVEL),
            segments=report.segment_table(y, positions, estimates),
            estimates=estimates,
            y=y,
            level=_LEVEL,
            title=posterior.title,
            notes=self._notes(candidate) + posterior.notes,
            approximate=posterior.is_approximate,
            idata=posterior.idata,
            model=model,
            alerts=checks.extreme_newest(best, search.question, positions),
        )
        return summary, {
            DataWarning: self._disagreement() + checks.misfits(best, rng),
            ConvergenceWarning: unsettled,
            CapWarning: self._cap_warnings(posterior),
        }

    def _cap_warnings(self, posterior: Posterior) -> list[str]:
        limits, mass = self._search.limits, np.mean(posterior.number == posterior.most)
        if not max(limits.fewest, 1) < posterior.most < self._n // limits.min_segment - 1:
            return []
        if mass > 0.1:
            return [report.cap_advice(posterior.most, mass)]
        return [
            f"The series seems to have more steps than the cap of {limits.most} allows. "
            f"Raise it with changepoints=(0, {2 * limits.most})."
        ] * self._search.crowded

    def _notes(self, candidate: Candidate) -> list[str]:
        question, alone = self._search.question, self._p_change(self._parts[candidate])
        notes = [
            f"Read as {question.kind}. Averaged over {len(self._search.considered)} models, the "
            f"probability of a change is {probability_text(self._p_change(self._mixed))}. The "
            "best that "
            f"agrees has a weight of {self._weights[candidate]:.2f}, and alone gives "
            f"{probability_text(alone)}: {candidate}. To override, pass model= or --model."
        ]
        if candidate.noise != "values":
            scales = {"ranks": "normal scores", "binomial": "log odds"}
            scale = scales.get(candidate.noise, "logarithm")
            notes.append(f"Its coefficients are on the scale of the {scale}.")
        if minor := round(self._mixed.minor.mean()):
            notes.append(
                f"Left out as too small or brief to matter: about {minor} of its changes. To see "
                "the small ones, pass min_effect=0."
            )
        return notes

    def _disagreement(self) -> list[str]:
        """If weighty models see a change and others see none."""
        sides = [
            [c for c in self._weights if (self._p_change(self._parts[c]) > 0.5) == seen]
            for seen in (True, False)
        ]
        shares = [sum(self._weights[c] for c in side) for side in sides]
        if min(shares) < 0.2:
            return []
        yes, no = sides[0][0], sides[1][0]
        if abs(self._p_change(self._parts[yes]) - self._p_change(self._parts[no])) < 0.4:
            return []
        rival = (
            "a smooth trend"
            if no.degree > yes.degree
            else "slowly wandering noise"
            if no.order > yes.order
            else "another kind of noise"
        )
        return [
            f"A change and {rival} fit about equally well. Models that see a change have a "
            "weight of "
            f"{shares[0]:.2f}; the best of the others is {no}."
        ]
