"""From several columns to an answer, by one chain over all of them."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from rich.progress import Progress

from cpzoo.data.columns import column_text
from cpzoo.detection import remarks
from cpzoo.detection.averaging import LEVEL, TOLERATED, TRANSIENT, variance_of_means
from cpzoo.detection.best_model import BestJointModel, Length
from cpzoo.detection.candidates import Candidate
from cpzoo.detection.changes import Changes
from cpzoo.detection.columns import Columns
from cpzoo.detection.joint_mattering import Weighted, beside_its_memory, counted, with_known
from cpzoo.detection.mattering import (
    extent_of,
    going,
    shows_noise,
    that_matter,
    those_of_correlation,
    wandering,
)
from cpzoo.detection.question import Limits
from cpzoo.detection.stuck import effects_at_ends
from cpzoo.engine import evidence
from cpzoo.engine.columns.problem import JointProblem, JointTrace, joined_jointly
from cpzoo.engine.columns.sampler import JointSampler
from cpzoo.engine.columns.start import factors_needed
from cpzoo.engine.terms.base import Effect
from cpzoo.errors import CapWarning, ConvergenceWarning, warn
from cpzoo.programs.column_views import ColumnViews
from cpzoo.programs.segmented_draws import JOINT_TITLE, Draws
from cpzoo.results import report
from cpzoo.results.columns import ColumnsSummary, summary_of_columns
from cpzoo.results.placements import Placements
from cpzoo.results.sentences import listed

#: The sweeps of warm-up; the fewest and the most draws that an answer starts from; and the rough
#: seconds that those may take.
_TUNE, _FIRST_DRAWS, _FIRST_COST = 45, (100, 200), 0.3
#: It draws on while a probability's Monte Carlo error is above the first number, up to the second
#: number of draws or the third of rough seconds.
_AIM, _MOST_DRAWS, _MOST_COST = 0.035, 3200, 3.0


class JointAnswer:
    def __init__(
        self,
        asked: Columns,
        limits: Limits,
        wanted: tuple[float | None, str | None],
        length: Length,
        rng: np.random.Generator,
    ) -> None:
        """``wanted`` holds the user's ``min_effect`` and ``direction``."""
        self._asked, self._limits, self._wanted = asked, limits, wanted
        self._length, self._rng, self._doubts = length, rng, list[str]()

    def sample(self, bar: Progress) -> None:
        asked, length = self._asked, self._length
        task = bar.add_task("Reading the columns", total=len(asked.names))
        for name in asked.names:
            asked.add(name, self._limits)
            bar.advance(task)
        self._n, factors = (
            len(asked.questions[0].y),
            factors_needed(asked.columns, asked.may_correlate),
        )
        placement = self._limits.placement(self._n, min(len(asked.kinds), 2))
        self._problem = JointProblem.of(asked.columns, factors, asked.kinds, placement)
        sampler = JointSampler(self._problem, self._rng)

        def advance(draws: int, warm_up: bool) -> JointTrace:
            text = "Warming up" if warm_up else "Sampling"
            bar.update(task, description=text, total=draws, completed=0)
            thin = 1 if warm_up else length.thin or 1
            return sampler.advance(draws, thin, warm_up, tell=lambda done: bar.advance(task, done))

        if tune := _TUNE if length.tune is None else length.tune:
            advance(tune, True)
        given = length.draws and length.draws * length.chains
        self._judge(
            advance(given or int(np.clip(_FIRST_COST / sampler.cost, *_FIRST_DRAWS)), False)
        )
        most = 0 if given else min(_MOST_DRAWS, _MOST_COST / sampler.cost)
        try:
            while self._error > _AIM and 2 * (size := len(self._trace.what)) <= most:
                self._judge(joined_jointly([self._trace, advance(size, False)], self._n))
        except KeyboardInterrupt:
            self._doubts.append("Interrupted: the answer rests on the draws so far.")
        if self._error > TOLERATED:
            self._doubts.append(
                f"A change's probability has a Monte Carlo error of {self._error:.2f}. Run more "
                f"draws, with draws={len(self._trace.what)}."
            )

    def _data(self, j: int) -> Draws:
        noise, problem = self._asked.groups[j].noise, self._problem.columns[j]
        data = {"y": self._asked.questions[j].y.to_numpy(), "modelled": problem.y}
        data |= {"likelihood_code": np.array(noise.likelihood.code), "floor": problem.floor}
        data |= {"logarithm": np.array(1)} if noise.log else {}
        return data | ({"ranks": np.array(1)} if noise.ranks else {})

    def _that_matter(self, views: ColumnViews) -> Iterator[Weighted]:
        (min_effect, direction), asked, n = self._wanted, self._asked, self._n
        is_filtered = min_effect or not self._limits.fewest
        for j, question in enumerate(asked.questions):
            draws = views.folded(j)
            pacf = draws.get("pacf", np.zeros((len(views.m), 0)))
            effects = [each for each in views.effects(j, draws) if each.kind in self._counted]
            found = Changes(views.m, effects, np.zeros(len(views.m), int))
            if effects and is_filtered:
                wanders = wandering(pacf, self._problem.columns[j])
                found = that_matter(found, question, min_effect, wanders)
            for each in (going(found, direction, n) if effects and direction else found).effects:
                if each.kind == "spread" or min_effect is not None:
                    yield Weighted(each)
                else:
                    extent = extent_of(each, views.m, question.clock.times)
                    yield beside_its_memory(each, extent, question.span[0], pacf)
        if "correlation" in self._problem.kinds and not direction:
            for each in views.correlations():
                shows = all(shows_noise(asked.questions[j]) for j in each.columns) or asked.vary
                yield Weighted(those_of_correlation(each, views.m, n), major=bool(shows))

    def _ends_of_stuck_runs(self, draws: int) -> Iterator[tuple[int, Effect]]:
        sign = {"up": 1, "down": -1, None: 0}[self._wanted[1]]
        for j, question in enumerate(self._asked.questions):
            for run in question.stuck:
                for m, effect in effects_at_ends(
                    run, question.per_unit.to_numpy(), draws, self._rng
                ):
                    changed = (sign * (effect.after - effect.before) > 0) & (effect.kind == "level")
                    yield m, effect._replace(changed=changed | (not sign), columns=(j,))

    @property
    def _counted(self) -> list[str]:
        """The spreads are sampled for the correlation's sake too."""
        vary = self._asked.vary
        return [k for k in self._problem.kinds if k != "spread" or vary is None or k in vary]

    def _judge(self, trace: JointTrace) -> None:
        """Find which changes count, and the Monte Carlo error of their probabilities."""
        problem, n = self._problem, self._n
        views = ColumnViews(
            [member.design for member in problem.members],
            lambda j: trace.on_shared_slots(j, n),
            list(map(self._data, range(len(problem.columns)))),
        )
        found = [each for each in self._that_matter(views) if np.any(each.effect.changed)]
        min_effect = self._wanted[0]
        if self._limits.fewest and not any(self._wanted):
            m, effects = views.m, [each.effect for each in found]
        else:
            m = views.m
            if known := list(self._ends_of_stuck_runs(len(m))):
                found, m = with_known(found, m, known)
            m, effects = counted(found, m, n, min_effect is None)
        placements = Placements(m, n)
        events = [placements.any_within(*each) for each in placements.worth_reporting()]
        errors = np.sqrt(variance_of_means(np.array([(m < n).any(axis=1), *events])))
        self._error = max(errors[0], np.quantile(errors, 0.9, method="lower"))
        self._trace, self._views, self._effects, self._m = trace, views, effects, m

    def _candidates(self) -> list[Candidate]:
        """Return the likeliest model of each column."""
        found = []
        for j, (group, question) in enumerate(
            zip(self._asked.groups, self._asked.questions, strict=True)
        ):
            trace = self._trace.members[j]
            structure = evidence.structures(trace)
            draw = np.argmax(structure == np.bincount(structure).argmax())
            design = self._asked.columns[j].design
            stage = trace.stage[draw, : len(design.terms)]
            found.append(Candidate.at(group, question, design, stage, trace.order[draw]))
        return found

    def _allowed_for(self, candidates: list[Candidate]) -> list[str]:
        names, tally = self._asked.names, dict[str, list[str]]()
        for name, candidate, question in zip(names, candidates, self._asked.questions, strict=True):
            for each in remarks.background_of(candidate, question):
                tally.setdefault(each, []).append(column_text(name))
        found = [
            f"{each} in "
            + (
                "every column"
                if len(own) == len(names)
                else listed(own)
                if len(own) < 3
                else f"{len(own):,} columns"
            )
            for each, own in sorted(tally.items(), key=lambda pair: -len(pair[1]))[:6]
        ]
        return found + ["noise that the columns share"] * bool(self._problem.factors)

    def summary(self) -> ColumnsSummary:
        """Return the answer, and warn of its doubts."""
        asked, limits, n, views = self._asked, self._limits, self._n, self._views
        tally = np.bincount((self._m < n).sum(axis=1), minlength=min(limits.most, 5) + 1)
        number = report.number_series(tally / tally.sum(), fixed=limits.fewest == limits.most)
        summary = summary_of_columns(
            asked.y, views, self._m, self._effects, number, limits.fewest, LEVEL, TRANSIENT
        )
        summary.changepoints["duration"] = 1
        summary.effects.attrs["nouns"] |= {"season": "seasonal swing"}
        candidates, drawn = self._candidates(), (views.m < n).sum(axis=1)
        summary.allowed_for = self._allowed_for(candidates)
        summary.remarks = remarks.on_the_model(summary.allowed_for, asked.vary, *self._wanted)
        left_out = drawn.mean() - summary.location.sum()
        summary.remarks += [remarks.LEFT_OUT] * bool(left_out > 0.5 and not any(self._wanted))
        summary.remarks += asked.notes
        noises = Counter(each.noise.description for each in candidates)
        summary.title = f"segmented_columns, {JOINT_TITLE}"
        summary.notes = [
            f"The columns have {listed([f'{k} ({v:,})' for k, v in noises.items()])}.",
            f"The number of factors that they share is {len(self._problem.factors)}.",
            *asked.notes,
        ]
        mass = np.mean(drawn == limits.most)
        caps = [report.cap_advice(limits.most, mass)] * bool(
            max(limits.fewest, 1) < limits.most and mass > 0.1
        )
        for messages, category in ((self._doubts, ConvergenceWarning), (caps, CapWarning)):
            for message in messages:
                warn(message, category)
        summary.warnings = self._doubts + caps
        most = min(limits.most, int(drawn.max()) + 2) if limits.is_open else limits.most
        summary.model = summary.idata = BestJointModel(
            y=summary.y.mask(np.column_stack([each.y.isna() for each in asked.questions])),
            arguments=[
                each.arguments(question, column.design)
                for each, question, column in zip(
                    candidates, asked.questions, asked.columns, strict=True
                )
            ],
            vary=self._problem.kinds,
            factors=len(self._problem.factors),
            min_segment=limits.min_segment,
            number=limits.prior(min(len(asked.kinds), 2))[: most + 1],
            length=self._length,
            seed=np.random.SeedSequence(self._rng.integers(2**63)),
        )
        return summary
