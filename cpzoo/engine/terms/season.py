"""A cycle, as a sum of waves."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.base import Effect, Term


class Wave(NamedTuple):
    """The column cos(frequency * time - phase)."""

    label: str
    frequency: float
    phase: float
    harmonic: int = 1

    @property
    def period(self) -> float:
        """Of the cycle whose harmonic it is."""
        return float(f"{2 * np.pi * self.harmonic / self.frequency:.12g}")


def waves_of(cycles: Sequence[tuple[float, int]], clock: np.ndarray) -> list[list[Wave]]:
    """Return the waves of each period, given its number of harmonics. Those that an earlier period
    has, or that the times cannot see, are left out."""
    is_whole, taken, found = not cycles or bool((clock == np.floor(clock)).all()), set(), []
    for period, harmonics in cycles:
        waves = [
            Wave(f"{name}_{period / k:g}", 2 * np.pi * k / period, phase, k)
            for k in range(1, harmonics + 1)
            for name, phase in (("cos", 0.0), ("sin", np.pi / 2))
            if not (is_whole and phase and 2 * k == period)
        ]
        found.append([wave for wave in waves if wave.label not in taken])
        taken |= {wave.label for wave in waves}
    return found


class Season(Term):
    prior_key = "season"

    def __init__(
        self,
        waves: Sequence[Wave],
        clock: np.ndarray,
        stages: Mapping[int, float] | None = None,
        changes: bool = False,
    ) -> None:
        self.changes = "season" * changes
        self.waves, columns = list(waves), np.empty((len(waves), len(clock)))
        for column, wave in zip(columns, waves, strict=True):
            np.cos(wave.frequency * clock - wave.phase, out=column)
        super().__init__([wave.label for wave in waves], columns, stages)

    def default_scale(self, scales: Scales) -> np.ndarray:
        """Higher harmonics are smaller."""
        return scales.signal / np.array([wave.harmonic for wave in self.waves], float)

    def jump_scale(self, scales: Scales, column: int) -> float:
        """A change is in keeping both with a step and with the season itself."""
        return np.sqrt(scales.step * max(scales.signal, scales.step)) / self.waves[column].harmonic


def seasons_of(waves: Sequence[Wave], clock: np.ndarray, changing: np.ndarray) -> list[Season]:
    """Return a term for each run of waves that may change, and for each run that may not."""
    runs = groupby(zip(waves, changing, strict=True), key=lambda pair: bool(pair[1]))
    return [Season([wave for wave, _ in run], clock, changes=changes) for changes, run in runs]


def shapes_over_a_period(frequency: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return (wave, time). A period of a few whole steps is seen at those steps alone."""
    period = 2 * np.pi / frequency.min()
    is_short = period < 60 and np.isclose(period, round(period))
    times = np.arange(round(period)) if is_short else np.arange(60) * period / 60
    return np.cos(frequency[:, None] * times - phase[:, None])


def effect(before: np.ndarray, after: np.ndarray) -> Effect:
    """Return the swing from trough to peak, given the mean over a period on a last axis."""
    moved = np.ptp(after - before, axis=-1)
    return Effect("season", "swing", np.ptp(before, axis=-1), np.ptp(after, axis=-1), moved=moved)
