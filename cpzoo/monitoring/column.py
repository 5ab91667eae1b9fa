"""How one column's values become the engine's rows, and how its changes are told."""

from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from cpzoo.arrays import constant_or_nan
from cpzoo.data.clock import LENGTHS, Clock
from cpzoo.data.covariates import built_columns, dated_column
from cpzoo.data.known import known_change
from cpzoo.data.profiles import phases_of, profile_column
from cpzoo.data.ranks import coarse_resolution
from cpzoo.data.recurring import local_dates
from cpzoo.data.series import LARGE_COUNTS
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.stream.adoption import Change
from cpzoo.engine.stream.first_fit import History
from cpzoo.engine.stream.state import BEND, COLUMNS, LEVEL, SLOPE, SPREAD, Rows
from cpzoo.engine.terms.curve import degree_of
from cpzoo.monitoring.alarms import Effect
from cpzoo.monitoring.source import Source
from cpzoo.programs.segmented_draws import is_trend

#: Undoing a trailing mean would keep every error for ever, so each lag is shrunk by this.
_LEAK = 0.98
#: A cycle of the calendar of which the history has fewer turns may be there unseen. It is learned
#: with the second number of harmonics, if it has from 4 steps to the third number.
_TURNS, _HARMONICS, _LONGEST = 3, 3, 20_000
#: Zeros and ones with a smaller mean are counts.
_RARE = 0.2
#: An episode of so many values could be a burst.
_BRIEF = 12


def shift_unit(clock: Clock) -> str:
    days = (
        clock.length / LENGTHS["day"] * np.median(np.diff(clock.times)) if clock.length else np.inf
    )
    return "hour" if days < 0.6 else "day_of_week" if days < 2 else ""


def shifts_of(labels: pd.Index, unit: str) -> np.ndarray:
    """Return each time's "hour" or "day_of_week", or 0."""
    if not unit or (dates := local_dates(labels)) is None:
        return np.zeros(len(labels), np.intp)
    return np.asarray(getattr(dates, unit), np.intp)


def _family(source: Source) -> tuple[str, bool]:
    """Return the likelihood, and whether it is of the logarithm. The filter finds any dispersion
    and tails for itself. A history of rare ones says nothing against a 2."""
    y, name = source.y.dropna(), source.likelihood
    if name == "binomial":
        is_binary = np.all(source.size == 1) and y.mean() < _RARE
        return "negative_binomial" if is_binary else name, False
    if name != "ranks":
        is_count = LIKELIHOODS[name].support == "counts"
        return "negative_binomial" if is_count else "normal", source.log or name == "gamma"
    if y.min() >= 0 and not (y % 1).any() and y.mean() <= min(y.var() / 0.6, LARGE_COUNTS):
        return "negative_binomial", False
    return "normal", bool(y.min() > 0 and abs(np.log(y).skew()) < abs(y.skew()) - 0.3)


def _unseen_waves(known: list[tuple[float, float]], clock: Clock) -> list[tuple[float, float, int]]:
    found = []
    for period in map(clock.steps_in, ("day", "week", "year") if clock.length else ()):
        if 4 <= period <= _LONGEST and clock.times[-1] < _TURNS * period:
            for k in range(1, min(_HARMONICS, int((period - 1) / 2)) + 1):
                frequency = 2 * np.pi * k / period
                if not any(np.isclose(frequency, each, 1e-3) for each, _ in known):
                    found += [(frequency, 0.0, k), (frequency, np.pi / 2, k)]
    return found


@dataclass(frozen=True)
class Column:
    """Every field is a number, a text or an array, so it can be saved as it is."""

    name: str
    family: str
    #: Below this value the logarithm goes on as its tangent, so that a zero can still be taken in.
    #: It is 0 if the values are not logged.
    floor: float
    #: Whether a change can be told as a share.
    has_zero: bool
    #: The exposure or the trials, or NaN if they have varied.
    usual: float
    #: The running mean that is undone, or 0; and then the last value and the state of that filter.
    smoothing: float
    behind: np.ndarray
    #: The columns are waves, as (wave, frequency or phase); then those of the calendar; then those
    #: that the user gives. Each has a centre and a scale.
    waves: np.ndarray
    dated: np.ndarray
    given: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    #: The label of its profile, if any, and the phases that it has.
    profile: str
    phases: np.ndarray
    #: What the season and the covariates add to the level, on average.
    lift: float = 0.0

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.family]

    def calendar(self, labels: pd.Index, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the dated columns, and the places in the profile, from the ``first`` value on."""
        found, places = [dated_column(name, labels) for name in self.dated], np.zeros(len(labels))
        found += [phases_of(self.profile, labels, first)] if self.profile else []
        if len(columns := [each for each in found if each is not None]) < len(found):
            raise ValueError("This monitor follows the calendar, so its values need their dates.")
        if self.profile:
            places = np.interp(columns.pop(), self.phases, range(len(self.phases))).round()
        return np.reshape(columns, (-1, len(labels))).T, places.astype(np.intp)

    def _unsmoothed(self, y: np.ndarray) -> tuple["Column", np.ndarray]:
        from scipy.signal import lfilter, lfilter_zi

        above, below = np.array([1 / self.smoothing, 1 - 1 / self.smoothing]), np.ones(1)
        if self.smoothing > 1:
            below = _LEAK ** np.arange(self.smoothing)
            above = below.sum(keepdims=True)
        behind = self.behind
        if not len(behind):
            behind = y[~np.isnan(y)][0] * np.append(1, lfilter_zi(above, below))
        held = pd.Series(np.append(behind[0], y)).ffill().to_numpy()[1:]
        found, state = lfilter(above, below, held, zi=behind[1:])
        return replace(self, behind=np.append(held[-1], state)), found + 0 * y

    def modelled(self, y: np.ndarray) -> tuple["Column", np.ndarray]:
        """Return the column after these values, and what the model sees of them."""
        if self.floor:
            return self, np.log(np.maximum(y, self.floor)) + np.minimum(y / self.floor - 1, 0)
        return self._unsmoothed(y) if self.smoothing else (self, y)

    def design(self, times: np.ndarray, dated: np.ndarray, given: np.ndarray) -> np.ndarray:
        waves = np.cos(times[:, None] * self.waves[:, 0] - self.waves[:, 1])
        return (np.concatenate([waves, dated, given], axis=1) - self.centres) / self.scales

    def _in_units(self, links: np.ndarray) -> np.ndarray:
        if not self.floor:
            return self.likelihood.inverse_link(links)
        above = links.clip(max=250) - np.log(self.floor)
        return self.floor * np.where(above > 0, np.exp(above), 1 + above)

    def effect(self, change: Change, pace: float) -> Effect:
        """``pace`` is the number of the clock's steps from one value to the next."""
        links = change.before + change.size * np.array([0, 1, 1, 1])
        links += 1.96 * change.error * np.array([0, 0, -1, 1])
        level = np.array(change.level + self.lift)
        if change.kind not in (BEND, SPREAD):
            return Effect.of(self.name, "level", self._in_units(links + self.lift), self.has_zero)
        rate = 1.0  # of the data's units to the link's
        if self.floor or self.likelihood.has_link:
            rate = np.diff(self._in_units(level + np.array([0, 1e-4]))).item() / 1e-4
        if change.kind == BEND:
            return Effect.of(self.name, "slope", rate * links / pace, False)
        return Effect.of(self.name, "spread", rate * np.exp(links), True)


def _changes(source: Source, names: list[str], waves: int) -> dict[int, list[int]]:
    """Return the entries of the filter's state that changed at each position."""
    known = filter(None, map(known_change, () if source.columns is None else source.columns))
    kinds = [(m, {"step": "level", "bend": "slope"}[sort]) for sort, m in known]
    own = {name: [COLUMNS + waves + j] for j, name in enumerate(names)}
    own = {"season": list(range(COLUMNS, COLUMNS + waves + len(names))), "spread": []} | own
    found: dict[int, list[int]] = {}
    for m, kind in [*source.changes, *kinds]:
        entries = {"level": [LEVEL], "slope": [LEVEL, SLOPE], **own}.get(kind, [LEVEL])
        found[int(m)] = sorted({*found.get(m, []), *entries})
    # Brief episodes that recur are bursts, though too few for `detect` to say so.
    brief = [pair for pair in pairwise(sorted(found)) if pair[1] - pair[0] <= _BRIEF]
    bursts = set(chain(*brief)) if len(brief) > 1 else ()
    return {m: found[m] for m in sorted(found) if m not in bursts}


def column_of(source: Source, clock: Clock) -> tuple[Column, History]:
    """The history's changes are counted from its first value."""
    y, (family, is_logged) = source.y, _family(source)
    table = pd.DataFrame(index=y.index) if source.columns is None else source.columns
    built, waves = built_columns(table), list(source.waves)
    for name in (each for each in built if each[:3] in ("sin", "cos")):  # their t counts from 1
        frequency = 2 * np.pi / float(name[4:])
        waves.append((frequency, np.pi / 2 * (name[0] == "s") - frequency))
    profile = next((k for k in table if phases_of(k, y.index) is not None), "")
    rest = [k for k in table if not (k in built or k == profile or is_trend(k))]
    dated = [k for k in rest if np.array_equal(dated_column(k, y.index), table[k])]  # type: ignore[arg-type]
    names = dated + [k for k in rest if k not in dated]
    is_sparse = family != "normal" and y.sum() < LARGE_COUNTS  # too few events to guess from
    unseen = [] if is_sparse else _unseen_waves(waves, clock)
    every, own = [*waves, *(each[:2] for each in unseen)], table[names].to_numpy(float)
    size = np.ones(len(y)) if source.size is None else source.size
    column = Column(
        name="" if y.name is None else str(y.name),
        family=family,
        floor=y.min() / 2 * is_logged,
        has_zero=bool(y.min() >= 0),
        usual=constant_or_nan(size[y.notna()]),
        smoothing=source.smoothing,
        behind=np.zeros(0),
        waves=np.reshape(every, (-1, 2)),
        dated=np.array(dated, str),
        given=np.array(names[len(dated) :], str),
        centres=np.append(np.zeros(len(every)), own.mean(axis=0)),
        scales=np.append(np.full(len(every), 0.5**0.5), np.where(own.std(0) > 0, own.std(0), 1)),
        profile=profile,
        phases=np.unique(phases_of(profile, y.index) if profile else []),  # type: ignore[arg-type]
    )
    (column, values), likelihood = column.modelled(y.to_numpy(float)), column.likelihood
    design = column.design(clock.times, own[:, : len(dated)], own[:, len(dated) :])
    places, shape = column.calendar(y.index, 0)[1], np.zeros(len(column.phases))
    if profile:
        links = likelihood.rough_links(values, np.where(size > 0, size, np.nan))
        shape[places] = profile_column(links, places)
    is_rounded = not (likelihood.has_link or source.smoothing or y.nunique() == 1)
    resolution = (coarse_resolution(y) or 0.0) * is_rounded / (y.median() if is_logged else 1)
    reach = [2.0] * len(waves) + [0.7 / each[2] ** 1.5 for each in unseen] + [2.0] * len(names)
    changes = _changes(source, names, len(every))
    has_line = source.has_trend or "trend" in built or any(SLOPE in v for v in changes.values())
    history = History(
        likelihood,
        is_logged or likelihood.has_log_link,
        resolution,
        Rows.of(likelihood, values, size, design)._replace(
            phases=places, shifts=shifts_of(y.index, shift_unit(clock))
        ),
        np.array(reach),
        np.repeat([False, True, False], [len(waves), len(unseen), len(names)]),
        shape,
        max([has_line, *map(degree_of, built)]),
        changes,
    )
    return column, history
