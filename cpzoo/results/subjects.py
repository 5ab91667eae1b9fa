"""The answer for subjects: the population's knot, how they differ, and each one's own."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from cpzoo.data.along import clock_along
from cpzoo.data.labels import label_text
from cpzoo.data.types import Json
from cpzoo.engine.subjects.problem import TERMS
from cpzoo.programs import subject_draws
from cpzoo.programs.segmented_draws import Draws, likelihood_of
from cpzoo.programs.segmented_effects import is_multiplicative
from cpzoo.results import report
from cpzoo.results.along import KNOTS, as_labels
from cpzoo.results.effect_table import size_of
from cpzoo.results.plain import ROWS, Change
from cpzoo.results.plain_along import PlainAlong, rounded
from cpzoo.results.posterior import Posterior
from cpzoo.results.report import median_and_ends
from cpzoo.results.sentences import figure, listed, percent
from cpzoo.results.summary import EFFECT_COLUMNS, Parts, Summary, records


class PlainSubjects(PlainAlong):
    """The other subjects say where in a gap a step is likely, so it is told as a bend is."""

    @staticmethod
    def _is_bend(change: Change) -> bool:
        return True

    @staticmethod
    def _worth_telling(rows: pd.DataFrame) -> pd.DataFrame:
        """Subjects may surely change, and some rise while others fall."""
        return rows[rows["lower"] * rows["upper"] > 0]


class _Describer(Protocol):
    def __call__(self, subject: int) -> "SubjectsSummary": ...


class _EachSubject(Mapping[Hashable, "SubjectsSummary"]):
    """Makes a subject's summary when it is asked for."""

    def __init__(self, names: pd.Index, describe: _Describer) -> None:
        self._names, self._describe = names, describe

    def __getitem__(self, name: Hashable) -> "SubjectsSummary":
        return self._describe(self._names.get_loc(name))

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(repr=False, eq=False)
class SubjectsSummary(Summary):
    """The answer for a long table of subjects. The usual fields describe the population, and its
    ``effects`` are those of a typical subject that changes.

    Attributes
    ----------
    population : DataFrame
        The median and the interval of the ``share`` of subjects that change, of the standard
        deviation of their knots (``knot_spread``), and of each other parameter, given a change.
    subjects : DataFrame
        A row for each: its number of observed ``rows``; ``p_change``; ``p_seen``, the
        probability that it changed between its own first and last rows; and its knot ``x``, from
        ``x_lower`` to ``x_upper``, if it has one.
    groups : mapping
        Each subject's own summary, by its name.
    """

    population: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    subjects: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    groups: Mapping[Hashable, "SubjectsSummary"] = field(default_factory=dict, kw_only=True)
    #: In one subject's summary, its place among them.
    subject: int | None = field(default=None, kw_only=True)

    def plainly(self) -> PlainSubjects:
        return PlainSubjects(self.y, self.p_change, self.changepoints, self.effects, self.level)

    def sentences(self) -> list[str]:
        lines = self.plainly().sentences(self._fixed)
        if self.subject is not None or self.changepoints.empty:
            return lines
        share, low, high = map(percent, self.population.loc["share"])
        spread, *ends = map(figure, self.population.loc["knot_spread"])
        unit = " days" * (self.y.index.dtype.kind in "Mm")
        is_mixed = all(self.effects["lower"] * self.effects["upper"] <= 0)
        lines += ["The average size may be zero, so subjects may differ in direction."] * is_mixed
        return [
            *lines,
            f"That is for a typical subject that changes, as about {share} do ({low} to {high}).",
            f"Their knots have a standard deviation of {spread}{unit} ({' to '.join(ends)}).",
        ]

    def subjects_table(self, most: int | None = ROWS) -> pd.DataFrame:
        rows = [
            (label_text(name), size, f"{p:.2f}", knot * (p >= 0.5), f"{low} to {high}" * (p >= 0.5))
            for name, size, p, _, *place in self.subjects.iloc[:most].itertuples()
            for knot, low, high in [rounded(*place)]
        ]
        names = ["subject", "rows", "probability", self.y.index.name, f"{self.level:.0%} interval"]
        return pd.DataFrame(rows, columns=names)

    def _parts(self) -> Parts:
        table = self.subjects_table(ROWS * len(self.changepoints))
        foot = [f"The table has the first {ROWS}; the rest are in subjects."]
        foot *= 0 < len(table) < len(self.subjects)
        foot += [" ".join([self.read or self.plainly().read(), *self.remarks])]
        foot += [f"Warning: {warning}" for warning in self.warnings]
        return Parts(self.sentences(), table, foot, has_index=False)

    def _detailed_parts(self) -> Parts:
        return Parts(self.sentences(), self.population.map(figure), self._footer(), has_index=True)

    def to_dict(self) -> dict[str, Json]:
        return super().to_dict() | {
            "population": records(self.population.reset_index()),
            "subjects": records(self.subjects.reset_index()),
        }


def _given(values: np.ndarray, is_changed: np.ndarray) -> np.ndarray:
    """Where nothing ever changes, the prior's draws stand in."""
    return values[is_changed] if is_changed.any() else values


def _is_changed(draws: Draws, subject: int | None) -> np.ndarray:
    own = 1 if subject is None else draws["subject_changes"][:, subject]
    return draws["what"] * own > 0


def _described(
    posterior: Posterior, draws: Draws, y: pd.Series, level: float, subject: int | None
) -> SubjectsSummary:
    """Return the usual fields, for the population or for one subject."""
    rows = slice(None) if subject is None else draws["subject_of"] == subject
    labels, y, is_changed = y.index, y[rows], _is_changed(draws, subject)
    knots, p = _given(subject_draws.in_use(draws, subject)[0], is_changed), is_changed.mean()

    def position(places: np.ndarray) -> np.ndarray:
        m = np.searchsorted(draws["clock"][rows], places, "right")
        return np.clip(m, min(len(y) - 1, 1), len(y) - 1)

    places = np.quantile(knots, median_and_ends(level))
    m, low, high = position(places).tolist()
    changes = report.change_table(y.index, [m], [(low, high)], lambda *_: p)
    changes = changes.assign(duration=1, **dict(zip(KNOTS, as_labels(places, labels), strict=True)))
    changes = changes.iloc[: int(p >= 0.5)]
    effects, sizes = subject_draws.effects(draws, subject), []
    for effect in effects if len(changes) else ():
        at = np.flatnonzero(np.asarray(effect.changed))
        if len(at) >= is_changed.sum() / 2:
            sides = effect.before[at], effect.after[at]
            size = size_of(effect, at, *sides, median_and_ends(level), bool((y < 0).any()))
            sizes.append((m, effect.kind, *size, len(at) / is_changed.sum()))
    table = pd.DataFrame(sizes, columns=EFFECT_COLUMNS)
    table.attrs = {"nouns": {each.kind: each.noun for each in effects}}
    table.attrs |= {"unit": clock_along(labels).unit, "along": labels.name}
    estimates = report.estimate_table([])
    location = p * np.bincount(position(knots), minlength=len(y))[1:] / len(knots)
    return SubjectsSummary(
        p_change=float(p),
        number=report.number_series(np.array([1 - p, p]), subject is None and posterior.fewest > 0),
        location=pd.Series(location, y.index[1:], name="probability"),
        changepoints=changes,
        effects=table,
        segments=report.segment_table(y, [m] * (m > 0) * len(changes), estimates),
        estimates=estimates,
        y=y,
        level=level,
        title=posterior.title,
        notes=posterior.notes,
        idata=posterior.idata,
        model=posterior.model,
        subject=subject,
    )


def _subject_table(draws: Draws, names: pd.Index, labels: pd.Index, level: float) -> pd.DataFrame:
    spans, rows = pd.Series(draws["clock"]).groupby(draws["subject_of"]).agg(["min", "max"]), []
    for subject, first, last in spans.itertuples():
        is_changed, knots = _is_changed(draws, subject), draws["subject_knot"][:, subject]
        is_seen = is_changed & (first <= knots) & (knots < last)
        places = np.quantile(_given(knots, is_changed), median_and_ends(level))
        rows.append((draws["subject_rows"][subject], is_changed.mean(), is_seen.mean(), *places))
    table = pd.DataFrame(rows, names, ["rows", "p_change", "p_seen", *KNOTS])
    return table.assign(**{k: as_labels(table[k].to_numpy(), labels) for k in KNOTS})


def _in_use(posterior: Posterior, draws: Draws, is_changed: np.ndarray) -> dict[str, np.ndarray]:
    """Return the draws of each parameter that probably takes part in a change, where it does. The
    knot is left to ``changepoints``, which has it in the variable's own units."""
    terms, found = draws["term_code"], {}
    is_on = subject_draws.term_sets(terms)[draws["what"]].T > 0
    masks = dict(zip((f"[{TERMS[j]}]" for j in terms), is_on, strict=True))
    for name, values in posterior.parameters().items():
        mask = masks.get(name.removeprefix("population").removeprefix("spread"), is_changed)
        if name != "knot" and mask.sum() >= is_changed.sum() / 2:
            found[name] = _given(values.ravel(), mask & is_changed)
    return found


def summary_of_subjects(posterior: Posterior, level: float) -> SubjectsSummary:
    constants, draws = posterior.constants, posterior.sample(paths=False)
    y = posterior.y.set_axis(posterior.along).rename(constants["y_name"].item() or None)
    names = constants["subject"].to_index().infer_objects().rename("subject")
    describe = partial(_described, posterior, draws, y, level)
    summary, is_changed = describe(None), _is_changed(draws, None)
    parameters = _in_use(posterior, draws, is_changed)
    summary.population = pd.DataFrame(
        [np.quantile(each, median_and_ends(level)) for each in parameters.values()],
        pd.Index(parameters, name="parameter"),
        ["median", "lower", "upper"],
    )
    summary.estimates = report.estimate_table(
        [report.estimate_row(0, name, each, level) for name, each in parameters.items()]
    )
    summary.subjects = _subject_table(draws, names, y.index, level)
    summary.groups = _EachSubject(names, describe)
    summary.remarks = [f"Each of the {len(names):,} subjects has its own line."]
    summary.allowed_for = list(map(str, constants["coefficient"].to_numpy()[1:]))
    summary.allowed_for += ["the known errors"] * ("errors" in draws)
    if summary.allowed_for:
        summary.remarks.append(f"Allowed for: {listed(summary.allowed_for)}.")
    summary.remarks.append(f"The likelihood is {likelihood_of(draws).name}.")
    if is_multiplicative(draws):
        summary.remarks.append("The lines are of the logarithm, so a slope is a rate of growth.")
    return summary
