"""The periods that are worth offering to the models, and how many waves each may need."""

from typing import NamedTuple

import numpy as np

from cpzoo.data.clock import Clock
from cpzoo.detection.screen import Fit
from cpzoo.engine import priors

_USUAL_PERIODS = (4, 7, 12, 24, 52.18, 365.25)
#: A cycle off the calendar must turn so many times to change or to have a profile, since it could
#: otherwise fit anything.
TURNS = 8


class Cycle(NamedTuple):
    #: In steps.
    period: float
    harmonics: int
    #: Its prior odds.
    odds: float = priors.CYCLE_ODDS

    def waves(self, times: np.ndarray) -> np.ndarray:
        """Return a cosine and a sine for each harmonic in turn."""
        turns = np.cumprod(
            np.tile(np.exp(2j * np.pi / self.period * times), (self.harmonics, 1)), 0
        )
        return np.stack([turns.real, turns.imag], axis=1).reshape(-1, len(times))


class Offer(NamedTuple):
    cycle: Cycle
    #: A rough log Bayes factor, and the part of the sum of squares that each harmonic explains.
    score: float
    explained: np.ndarray


def calendar_periods(clock: Clock) -> dict[float, str]:
    names = () if clock.length is None else ("day", "week", "year")
    return {clock.steps_in(name): name for name in names}


def _most_harmonics(fit: Fit, period: float) -> int:
    """Two turns of a cycle can show only its broad shape."""
    most = min(max(priors.HARMONICS), int(period / 2 / min(fit.pace, 1 + period / 24)), fit.n // 8)
    return most if 2.5 * period <= np.ptp(fit.times) + fit.pace else min(most, 2)


def _explained(fit: Fit, cycle: Cycle) -> np.ndarray:
    """Return the part of the sum of squares that each further harmonic explains."""
    waves = fit.unexplained(cycle.waves(fit.times))
    root = np.linalg.cholesky(waves @ waves.T + 1e-7 * fit.n * np.eye(len(waves)))
    return (np.linalg.solve(root, waves @ fit.residuals) ** 2).reshape(-1, 2).sum(axis=1)


def candidate_cycles(fit: Fit, clock: Clock, taken: list[Cycle]) -> list[Cycle]:
    """Return the calendar's periods, the usual ones and those of the periodogram's peak, each with
    the most harmonics that the series could show. A period that was searched for pays for that."""
    span, (frequencies, power) = np.ptp(fit.times) + fit.pace, fit.periodogram
    relative = power / fit.excess(frequencies) * (frequencies * span >= 2.5)
    for cycle in taken:  # a peak beside a harmonic means that the season changes
        near = np.clip(np.round(frequencies * cycle.period), 1, cycle.harmonics) / cycle.period
        relative[np.abs(frequencies - near) * span < 4] = 0
    top = np.clip(relative.argmax(), 1, len(power) - 2)
    low, middle, high = power[top - 1 : top + 2]
    shift = np.clip((high - low) / (4 * middle - 2 * high - 2 * low + 1e-300), -0.5, 0.5)
    peaks = [k / (frequencies[1] * (top + shift)) for k in range(1, 5)]
    odds = {float(f"{period:.6g}"): 0.1 / fit.n for period in peaks}
    odds |= {float(round(period)): 1 / fit.n for period in peaks}
    own = np.outer(span / np.array([*calendar_periods(clock), 1e-9]), np.arange(1, 5))

    def is_new(period: float) -> bool:
        """A season that shifts has its peaks a little way from the calendar's periods."""
        return bool((np.abs(own - span / period) > np.maximum(own / 100, 1))[own >= 1.9].all())

    odds = {k: v for k, v in odds.items() if 3 * k <= span and is_new(k) and is_new(peaks[0])}
    usual = list(calendar_periods(clock))
    if fit.pace == 1 and not clock.length:
        usual = [period for period in _USUAL_PERIODS if period <= 24 or 3 * period <= span]
    odds |= dict.fromkeys(usual, priors.CYCLE_ODDS) | {each.period: each.odds for each in taken}
    found = []
    for period, each in odds.items():
        most = _most_harmonics(fit, period)
        if max(2 * fit.pace, 2) <= period <= span / 1.9 and most:
            is_seen = each == priors.CYCLE_ODDS and period > 14 * fit.pace
            seen = np.interp(np.arange(1, most + 1) / period, frequencies, power)
            if is_seen or seen.max() > 2 - np.log(each / priors.CYCLE_ODDS) / 2:  # to save time
                found.append(Cycle(period, most, each))
    return found


def offer(fit: Fit, cycle: Cycle, taken: int = 0) -> Offer:
    """Score the harmonics after those that are taken, and keep as many as the BIC finds worth
    their coefficients."""
    explained, harmonics = _explained(fit, cycle), np.arange(1, cycle.harmonics + 1)
    excess = fit.excess(harmonics / cycle.period)
    if cycle.odds == priors.CYCLE_ODDS:  # a season that changes is itself loud beside its harmonics
        excess = np.minimum(excess, fit.excess((harmonics - 0.5) / cycle.period))
    columns = 2 * (harmonics - taken) - (2 * harmonics == cycle.period)
    gains = np.diff(fit.gain(np.cumsum(explained)), prepend=0) / excess
    scores = np.cumsum(gains) - columns * np.log(fit.n) / 2
    scores += 0 if taken else np.log(cycle.odds / priors.CYCLE_ODDS) / 2
    best = int(np.argmax(np.where(harmonics > taken, scores, -np.inf)))
    score = scores[best] if best >= taken else -np.inf
    return Offer(cycle._replace(harmonics=best + 1), score, (explained / excess)[: best + 1])


def generous(fit: Fit, cycle: Cycle) -> Cycle:
    """Return it with every harmonic that might be of use, since the chain can drop them."""
    most = cycle._replace(harmonics=_most_harmonics(fit, cycle.period))
    scores = fit.gain(np.cumsum(_explained(fit, most))) - 2 * np.arange(most.harmonics)
    return cycle._replace(harmonics=max(cycle.harmonics, int(scores.argmax()) + 1))


def sharpened(values: np.ndarray, times: np.ndarray, period: float, seen_over: float) -> float:
    """The whole series fixes a period far better than the stretch that it was seen over."""
    turned = (values - values.mean()) * np.exp(-2j * np.pi * times / period)
    cells = ((times - times[0]) * 4 / seen_over).astype(int)
    sums = np.bincount(cells, turned.real) + 1j * np.bincount(cells, turned.imag)
    shifts = np.fft.fftfreq(256 * len(sums), seen_over / 4)
    power = np.abs(np.fft.fft(sums, len(shifts))) * (np.abs(shifts) < 0.7 / seen_over)
    sharp = 1 / (1 / period + shifts[power.argmax()])
    is_whole = abs(1 / sharp - 1 / round(sharp)) * np.ptp(times) < 0.1
    return float(round(sharp) if is_whole else f"{sharp:.10g}")
