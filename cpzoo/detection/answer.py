"""From the average over models to a summary, with its best model and its doubts."""

import numpy as np
import pandas as pd

from cpzoo.data.clock import UNEVEN_MEMORY
from cpzoo.data.known import known_change
from cpzoo.detection import checks, remarks
from cpzoo.detection.averaging import LEVEL, Average, Visited
from cpzoo.detection.best_model import BestModel, Length
from cpzoo.detection.pilot import BinnedPilot
from cpzoo.engine.placements import room_among
from cpzoo.engine.sampler import APPROXIMATE
from cpzoo.errors import CapWarning, ConvergenceWarning, CpzooWarning, DataWarning, warn
from cpzoo.programs.segmented_draws import TITLE
from cpzoo.programs.segmented_known import known_effects
from cpzoo.results import report
from cpzoo.results.along import put_along
from cpzoo.results.known import add_growth, add_known, mixed_known
from cpzoo.results.sentences import probability_text
from cpzoo.results.summary import Summary


class Answer:
    def __init__(self, average: Average) -> None:
        self._average, self._search = average, average.search
        self._y, self._n = average.y, average.n

    def _estimates(self, best: Visited, positions: list[int]) -> pd.DataFrame:
        """They are in the order in which a summary of the model's own draws has them."""
        pilot, candidate = best.pilot, best.candidate
        draws, likelihood = pilot.draws(best.draws), pilot.problem.likelihood
        sigma = {"sigma": draws["sigma"]} if candidate.order or not likelihood.has_link else {}
        found = {} if draws["sigma"].ndim > 1 else sigma
        found |= {f"pacf[{lag + 1}]": draws["pacf"][:, lag] for lag in range(candidate.order)}
        found |= (
            {likelihood.shape_name: pilot.trace.shape[best.draws]} if likelihood.has_shape else {}
        )
        found |= {"slope": draws["slope"]} if candidate.degree else {}
        in_use = pilot.problem.design.in_use(pilot.trace.stage[best.draws[0]])
        for j, name in enumerate(pilot.coefficients):
            found |= {f"beta[{name}]": draws["beta"][..., j]} if in_use[j] else {}
        return report.estimates_at(
            draws["changepoints"], found | sigma, [*positions, self._n], LEVEL
        )

    def _best_model(self, best: Visited, length: Length, rng: np.random.Generator) -> BestModel:
        limits, question = self._search.limits, best.pilot.question
        design = best.pilot.problem.design
        # Slots cost memory, so the model gets only some to spare.
        seen = best.pilot.trace.number[best.draws].max()
        most = min(limits.most, int(1.5 * seen) + 6) if limits.is_open else limits.most
        agreement = self._average.events[best.pilot][:, best.draws].sum(axis=0)
        return BestModel(
            arguments=best.candidate.arguments(question, design),
            min_segment=limits.min_segment,
            number=limits.prior(len(best.candidate.kinds(question)))[: most + 1],
            near=best.pilot.trace.point(best.draws[agreement.argmax()]),
            labels=design.labels,
            kinds=design.kinds,
            jumps=[design.labels[j] for j in design.changing],
            is_binned=isinstance(best.pilot, BinnedPilot),
            length=length,
            seed=np.random.SeedSequence(rng.integers(2**63)),
        )

    def summary(self, length: Length, rng: np.random.Generator) -> Summary:
        """Return the answer, and warn of its doubts."""
        search, y, n = self._search, self._y, self._n
        mixed, best = self._average.mixed, self._average.best_agreeing()
        positions, model = self._average.reported[0], self._best_model(best, length, rng)
        table, effects = self._average.tables
        table["duration"] = self._durations(best)
        effects.attrs["nouns"] |= remarks.nouns(search.question)
        effects.attrs["sought"] = best.candidate.kinds(search.question)
        tally = np.bincount((mixed.m < n).sum(axis=1), minlength=len(model.number))
        estimates = self._estimates(best, positions)
        segments = report.segment_table(y, positions, estimates)
        allowed = remarks.allowed_for(
            best.candidate, search.question, best.pilot.question, estimates
        )
        is_uneven = best.candidate.order and not search.question.clock.is_even
        doubts: dict[type[CpzooWarning], list[str]] = {
            DataWarning: [UNEVEN_MEMORY] * is_uneven
            + self._disagreement()
            + checks.misfits(best.pilot, model.near, rng),
            ConvergenceWarning: self._average.doubts,
            CapWarning: self._cap_warnings(best),
        }
        for category, messages in doubts.items():
            for message in messages:
                warn(message, category)
        summary = Summary(
            p_change=self._average.p_change(mixed.m),
            number=report.number_series(
                tally / tally.sum(), fixed=search.limits.fewest == search.limits.most
            ),
            location=pd.Series(
                self._average.placements.location(), y.index[1:], name="probability"
            ),
            changepoints=table,
            effects=effects,
            segments=segments,
            estimates=estimates,
            y=y,
            level=LEVEL,
            title=f"segmented, {TITLE}",
            notes=self._notes(best) + [APPROXIMATE] * model.is_binned,
            warnings=[message for messages in doubts.values() for message in messages],
            approximate=model.is_binned,
            allowed_for=allowed,
            stuck=[[run.start, run.stop] for run in search.question.stuck],
            remarks=remarks.remarks(
                allowed,
                search.question,
                self._average.wanted,
                effects,
                segments,
                round(mixed.minor.mean()),
            )
            + [APPROXIMATE] * model.is_binned,
            idata=model,
            model=model,
            alerts=checks.extreme_newest(best.pilot, best.pilot.question, positions),
        )
        self._complete(summary, best)
        return summary

    def _complete(self, summary: Summary, best: Visited) -> None:
        """Add the effects at known dates, which are averaged over the models; any knots; and the
        best model's growth."""
        search, names = self._search, best.pilot.coefficients
        with np.errstate(all="ignore"):
            if any(map(known_change, names)):
                weights = search.weights()
                pilots = [search.pilots[group] for group in weights]
                parts = [known_effects(each.draws(), each.coefficients) for each in pilots]
                add_known(summary, mixed_known(parts, [int(2000 * w) for w in weights.values()]))
            if along := search.question.along:
                mixed = self._average.mixed
                put_along(summary, along.labels, mixed.m, np.asarray(mixed.knots))
            if best.candidate.degree == 1:
                add_growth(summary, best.pilot.draws(best.draws), names)

    def _durations(self, best: Visited) -> np.ndarray:
        """Under an exponential mean, a step has arrived when it is nine tenths there."""
        m, smoothing = np.array(self._average.reported[0], int), best.candidate.noise.smoothing or 1
        found = np.full(
            len(m), np.ceil(np.log(0.1) / np.log1p(-smoothing)) if smoothing < 1 else smoothing, int
        )
        for slide in self._average.slides:
            found[(slide.low <= m) & (m <= slide.high)] = slide.duration
        return found

    def _cap_warnings(self, best: Visited) -> list[str]:
        limits = self._search.limits
        mass = np.mean(best.pilot.trace.number[best.draws] == limits.most)
        room = self._n // limits.min_segment - 1
        if limits.allowed:
            room = room_among(np.frombuffer(limits.allowed, bool), limits.min_segment)
        if not max(limits.fewest, 1) < limits.most < room:
            return []
        if mass > 0.1:
            return [report.cap_advice(limits.most, mass)]
        return [
            f"The series seems to have more steps than the cap of {limits.most} allows. "
            f"Raise it with changepoints=(0, {2 * limits.most})."
        ] * (self._search.plain_steps > limits.most)

    def _notes(self, best: Visited) -> list[str]:
        average = self._average
        overall, alone = average.p_change(average.mixed.m), average.alone(best)
        notes = [
            f"Read as {self._search.question.kind}. Averaged over {self._search.models} models, "
            f"the probability of a change is {probability_text(overall)}. The best that agrees has "
            f"a weight of {best.weight:.2f}, and alone gives {probability_text(alone)}: "
            f"{best.candidate}. To override, pass model= or --model."
        ]
        if scale := best.candidate.noise.scale:
            notes.append(f"Its coefficients are on the scale of the {scale}.")
        return notes

    def _disagreement(self) -> list[str]:
        """Say so if weighty models see a change and others see none."""
        sides = [
            [each for each in self._average.visited if (self._average.alone(each) > 0.5) == seen]
            for seen in (True, False)
        ]
        shares = [sum(each.weight for each in side) for side in sides]
        if (
            min(shares) < 0.2
            or abs(self._average.alone(sides[0][0]) - self._average.alone(sides[1][0])) < 0.4
        ):
            return []
        yes, no = sides[0][0].candidate, sides[1][0].candidate
        wanders = no.order > yes.order or no.group.drift > yes.group.drift
        rival = "slowly wandering noise" if wanders else "another kind of noise"
        return [
            f"A change and {'a smooth trend' if no.degree > yes.degree else rival} fit about "
            f"equally well. The models that favour a change hold {shares[0]:.0%} of the weight."
        ]
