"""Every term that a group's chain may use, each with the prior of its stages."""

from collections.abc import Iterator

import numpy as np

from cpzoo.data.profiles import phases_of, profile_column
from cpzoo.data.ranks import on_scale
from cpzoo.detection.candidates import Group, Noise, smooth_degrees
from cpzoo.detection.question import Question
from cpzoo.engine import priors
from cpzoo.engine.problem import Design
from cpzoo.engine.terms.base import Term
from cpzoo.engine.terms.covariate import Covariate
from cpzoo.engine.terms.curve import Curve, legendre_columns
from cpzoo.engine.terms.drift import Drift, cosine_columns
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.season import Season, waves_of
from cpzoo.engine.terms.slope import Slope
from cpzoo.programs.segmented_draws import covariate_terms


def _recurring(question: Question, kinds: list[str]) -> Iterator[Term]:
    """One that may change is always in use. The others come into use in their order."""
    columns = question.background.columns
    for label in (label for label in columns if label in kinds):
        yield Covariate([label], columns[label].values[None], {1: columns[label].odds})
    if rest := {label: each for label, each in columns.items() if label not in kinds}:
        odds = np.cumprod([1.0, *(each.odds for each in rest.values())]).clip(1e-300)
        values = np.array([each.values for each in rest.values()])
        yield Covariate(list(rest), values, dict(enumerate(odds)))


def _profile(question: Question, noise: Noise) -> Iterator[Term]:
    """It is learned on the noise's own scale. Its evidence is far past doubt, so it is always in
    use."""
    label = question.background.profile
    if label and (phase := phases_of(label, question.y.index)) is not None:
        y = on_scale(question.y, noise.log, noise.ranks, noise.resolution(question)).to_numpy()
        seen, size = ~np.isnan(y), np.broadcast_to(question.size, y.shape)
        links = np.full(len(y), np.nan)
        links[seen & (size > 0)] = noise.likelihood.rough_links(
            *(each[seen & (size > 0)] for each in (y, size))
        )
        yield Covariate([label], profile_column(links, phase)[None])


def _trend(question: Question, group: Group) -> Iterator[Term]:
    """On an even clock the columns are those that a forecast can continue."""
    times = question.clock.times
    share = (times + 1) / len(times) if question.clock.is_even else times / times[-1]
    if group.is_smooth:
        stages = {degree - 1: priors.DEGREES[degree] for degree in smooth_degrees(question)}
        yield from (Curve(*legendre_columns(share, max(stages) + 1), stages), Slope(times))
        return
    if group.drift:
        yield Drift(*cosine_columns(share, group.drift), {group.drift: priors.DRIFT})
    degrees = (0, 1) if group.kinds(question, has_line=False) else (1,)
    if question.may_trend:
        yield Slope(times, {degree: question.degrees[degree] for degree in degrees})


def _seasons(question: Question, kinds: list[str]) -> Iterator[Term]:
    """One that may change has all its harmonics, and keeps those that it shares with another."""
    background, times = question.background, question.clock.times
    may_change = "season" in kinds and "season" not in question.covariates
    cycles = sorted(background.cycles, key=lambda cycle: cycle.period != background.season)
    for cycle, waves in zip(cycles, waves_of([c[:2] for c in cycles], times), strict=True):
        harmonics = [wave.harmonic for wave in waves]
        if may_change and cycle.period == background.season:
            yield Season(waves, times, {len(waves): cycle.odds}, changes=True)
        elif waves:
            widths = {int(np.searchsorted(harmonics, h, "right")) for h in priors.HARMONICS} - {0}
            yield Season(
                waves, times, {0: 1.0} | dict.fromkeys(sorted(widths), cycle.odds / len(widths))
            )


def design_of(question: Question, group: Group) -> Design:
    times, table, kinds = question.clock.times, question.covariates, group.kinds(question)
    terms = [
        Level(len(times)),
        *covariate_terms(list(table), table.to_numpy().T),
        *_profile(question, group.noise),
        *_recurring(question, kinds),
        *_trend(question, group),
        *_seasons(question, kinds),
    ]
    return Design(times, terms, kinds)
