"""Every constant of the default priors, and the scales of the data that they are relative to."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cpzoo.arrays import evenly_spaced_runs, median

#: A coefficient's prior lets its column move the predictor by so many times the signal.
COEFFICIENT_REACH = 2.0
#: The same for a step or a bend at a known date.
KNOWN_REACH = 3.0
#: The same for the rise of a line over the series. A ramp has 3.5 times its standard deviation.
TREND_REACH = 10.0
#: The same for a bend, which acts over only a part of the series.
BEND_REACH = 6.0
#: Each further degree of a smooth trend is so much smaller, which keeps it from imitating a step.
CURVE_DECAY = 0.5
#: A step's scale is so many times the geometric mean of the noise and of the residuals' spread.
#: It then stands out from the noise, and is in keeping with the whole series.
STEP_SIZE = 1.5
#: Jumps are Student's t with so many degrees of freedom, so that a huge one is not shrunk.
JUMP_FREEDOM = 3
#: A change in one more thing at once is so much rarer.
FURTHER_KIND = 0.25
#: The shape of sigma**2's inverse gamma prior, and its rate over the noise's variance. If the
#: spread may change it is the second, which allows a regime that is far quieter or far louder.
SIGMA, CHANGING_SIGMA = (1, 1 / 2), (0.5, 1 / 30)
#: The median of Student's degrees of freedom, and the scale of their logarithm. Under a long memory
#: a wild innovation is a step by another name, so it is rarer.
TAILS, TAILS_WITH_MEMORY = (6, 0.9), (60, 0.3)
#: Noise is taken to be at least this share of the residuals' spread, or else is found another way.
_FINEST = 1e-4
#: Evenly spaced runs that hold so many values say as much about their scale as all of them.
_ENOUGH, _RUNS = 50_000, 1000
#: A drift is measured on at least so many blocks.
_BLOCKS = 8

# Where `detect` does not know the model:
#: The probability of each degree of trend. The smooth ones are there to stand for no change. A
#: line's slope has a prior wide enough for sharp bends, which counts against a faint line; with
#: less weight than this, faint lines are taken for steps.
DEGREES = {0: 0.67, 1: 0.3, 3: 0.015, 6: 0.01, 12: 0.005}
#: That of a level that drifts under the noise.
DRIFT = 0.05
#: The odds of bursts, and of a run of one value, anywhere. Those that the series is a running mean
#: are shared among the windows and weights that it might have.
BURST_ODDS, STUCK_ODDS, SMOOTHING_ODDS = 0.1, 0.05, 0.005
#: That of memory with 0, 1 and 2 lags.
ORDERS = (0.85, 0.1, 0.05)
#: The same beside a drift, whose faster part it must describe with many small lags.
DRIFT_ORDERS = (0.4, *[0.06] * 10)
#: The odds of a cycle at one of the calendar's periods, shared evenly among these numbers of
#: harmonics. All other periods together have about the same.
CYCLE_ODDS, HARMONICS = 0.1, (1, 2, 3, 4, 6, 8, 12)
#: The odds that some stretch of a calendar stands apart, shared among all its stretches so that
#: each doubling of the length gets as much; and the odds that the user's holidays matter.
STRETCH_ODDS, HOLIDAY_ODDS = 0.3, 10.0
#: The odds that the season and the covariates' effects are among what may change.
RESHAPING_ODDS = 0.15
#: The odds of one change against none, for each kind of thing that may change. A series that has
#: changed often may well change again, so the odds of k + 1 against k rise towards the second
#: number: they are that times k / (k + 1) to the power below.
CHANGE_ODDS, FURTHER_CHANGE_ODDS = 0.7, 0.5
FURTHER_CHANGE_POWER = 1.5

# Where several columns share their changes:
#: The probability that a column has no trend, and a line. Each column may have one of its own, so
#: that is rarer than in a lone series.
COLUMN_DEGREES = {0: 0.82, 1: 0.15}
#: The probabilities that a change touches each further column: none, a half, most or all. Those
#: below a half are added in steps of the second number, down to one column in all.
SHARES, SHARE_STEP = (0.0, 0.5, 0.85, 1.0), 4
#: A change in many columns can be too faint to see in one. Its probability rises to this with their
#: number, and the scale of its jumps is divided by that number to the second.
FAINT, FAINTNESS_POWER = 0.25, 0.4
#: The weight of each kind of change, and of any other.
SHARED_KINDS, RARER_KIND = {"level": 1.0, "spread": 1.0}, 0.3
#: The probability that a change starts from a factor, if there are any.
FACTOR_LEADS = 0.4
#: The standard deviation of a factor's first level. It need not be known exactly, and a chain
#: mixes far better if it is not.
FACTOR_LEVEL = 0.3

# Where a monitor watches a stream:
#: The probability that a change is a step, a bend, a rise in the spread or a fall.
STREAM_KINDS = np.array([0.84, 0.08, 0.06, 0.02])
#: The size of a step, and of a bend, is a mixture of Normals: each has a weight, and a scale in
#: standard deviations of the noise. A step's last widens to any estimate, so none is too far.
STREAM_SIZES = np.array([[(0.1, 0.5), (0.8, 1.5), (0.1, 5)], [(0.5, 0.05), (0.4, 0.3), (0.1, 1.5)]])
#: Half of all changes are in one column, and the rest touch each with one of these probabilities.
STREAM_SHARES = np.array([0.1, 0.5, 0.95])
#: The odds of each lag of the memory, and the standard deviation of its coefficient.
STREAM_LAGS, STREAM_LAG_SCALE = np.array([0.5, 0.1, 0.2, 0.1, 0.05]), 0.5
#: The odds of a memory by which a series that has been high for a while is due to be low.
STREAM_REBOUND = 0.01
#: The level rests on about so many of the latest values. A slope and a season rest on as many as
#: the history had, within the next two numbers.
LEVEL_HORIZON, HORIZONS = 3000, (300, 2000)
#: After a change, the noise's old variance is worth so many new values.
VARIANCE_AFTER_A_CHANGE = 20


class Scales(NamedTuple):
    """Of the data, on the scale of the predictor."""

    centre: float
    signal: float  # their standard deviation
    noise: float  # from the differences of the residuals about the terms
    floor: float  # the least noise that the likelihood expects
    step: float
    duration: float
    drift: float  # how far a wandering level moves over the series, if the model has one
    rows: np.ndarray  # those that they were taken from


def short_term_variance(values: np.ndarray) -> float:
    """From a median of differences, which is blind to the changes that are being looked for."""
    steps = np.diff(values)
    return (median(np.abs(steps - median(steps))) / ndtri(0.75)) ** 2 / 2


def reach_of_drift(values: np.ndarray) -> float:
    """Return the standard deviation of a random walk over the whole series, or 0 if none shows
    under the noise.

    A second difference of the means of blocks of b has the variance b w + 6 v / b, if the walk's
    steps have the variance w and the noise has v. It is taken from a median, which a few steps do
    not move, at the shortest blocks in which the walk makes most of it.
    """
    total, noise = np.append(0, np.cumsum(values - values.mean())), short_term_variance(values)
    for block in 2 ** np.arange(1, (len(values) // _BLOCKS).bit_length()):
        means = (total[block:] - total[:-block]) / block
        bends = means[2 * block :] - 2 * means[block:-block] + means[: -2 * block]
        variance = (median(np.abs(bends[:: 1 + block // 8])) / ndtri(0.75)) ** 2
        if variance > 12 * noise / block:
            return np.sqrt((variance - 6 * noise / block) * len(values) / block)
    return 0.0


def scales_of(
    values: np.ndarray,
    floor: float,
    rows: np.ndarray,
    columns: np.ndarray,
    clock: np.ndarray,
    drifts: np.ndarray,
) -> Scales:
    """Measure the links of the values that were seen in these rows, about the columns. Those that
    are marked in ``drifts`` make a wandering level."""
    signal = max(values.std(), floor)
    if len(rows) > _ENOUGH:
        some = evenly_spaced_runs(len(rows), _RUNS, _ENOUGH // _RUNS)
        if np.ptp(values[some]) and np.ptp(columns[1:, rows[some]], axis=1).all():
            values, rows = values[some], rows[some]
    residuals = wandering = values - values.mean()
    if len(columns) > 1 and len(values) >= 2 * len(columns):  # or least squares leaves too little
        design = columns[1:].take(rows, axis=1)
        design -= design.mean(axis=1, keepdims=True)
        gram = design @ design.T
        unit = np.diag(gram).clip(1e-300) ** -0.5
        solved = np.linalg.lstsq(gram * unit * unit[:, None], unit * (design @ residuals))[0]
        residuals = residuals - unit * solved @ design
        if drifts.any():
            wandering = residuals + (unit * solved * drifts[1:]) @ design
    spread, noise = residuals.std(), short_term_variance(residuals) ** 0.5
    if noise <= _FINEST * spread:  # mostly constant data have no median difference
        noise = np.diff(residuals).std() / 2**0.5
    noise = max(noise, floor)
    step = STEP_SIZE * np.sqrt(noise * max(spread, noise))
    drift = max(reach_of_drift(wandering), noise / 2) if drifts.any() else 0.0
    duration = clock[rows[-1]] - clock[rows[0]]
    return Scales(values.mean(), signal, noise, floor, step, duration, drift, rows)


def sigma_prior(
    scales: Scales, is_latent: bool, may_change: bool, known: np.ndarray | None = None
) -> tuple[float, float]:
    """Return its shape and rate. Latent errors explain the noise that the likelihood does not.
    Beside ``known`` standard errors, it may well be far smaller than the least of them."""
    variance = scales.noise**2
    if known is not None:
        least = np.quantile(known[scales.rows], 0.1) ** 2
        return CHANGING_SIGMA[0], CHANGING_SIGMA[1] * np.clip(least, variance / 100, variance) / 4
    if is_latent:
        variance = max(variance - scales.floor**2, scales.floor**2 / 4) / 2
    shape, share = CHANGING_SIGMA if may_change else SIGMA
    return shape, share * variance


def pacf_scales(lags: int) -> np.ndarray:
    """Return the standard deviation of each partial autocorrelation. Later ones are smaller."""
    return 1 / np.arange(1, lags + 1)


def what_prior(allowed: list[bool] | list[float]) -> np.ndarray:
    """Return the probability of each set of kinds, as a number's bits, if only some may change, or
    with a weight for each."""
    bits = np.arange(2 ** len(allowed))[:, None] >> np.arange(len(allowed)) & 1
    weights = bits.any(axis=1) * np.prod((FURTHER_KIND * np.array(allowed)) ** bits, axis=1)
    return weights / weights.sum()


def shared_what_prior(kinds: list[str]) -> np.ndarray:
    return what_prior([SHARED_KINDS.get(kind, RARER_KIND) for kind in kinds])


def patterns(columns: int, kinds: list[str]) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the shares that a change may have; their probabilities as (kind, whether faint,
    share); and the factor on a faint change's jumps. A spread has no jump, so it is never faint."""
    few = 0.5 / SHARE_STEP ** np.arange(1.0, 1 + np.log(columns / 2) // np.log(SHARE_STEP))
    shares = np.sort([*SHARES, *few])
    ordinary = 1.0 + 2 * (shares == 0) + (shares == 0.5)
    faint, chance = 1.0 * np.isin(shares, (0.5, 1)), FAINT * (1 - columns**-0.5)
    chances = [[1 - each, each] for each in chance * np.not_equal(kinds, "spread")]
    weights = np.array(chances)[..., None] * [ordinary / ordinary.sum(), faint / faint.sum()]
    return shares, weights, columns**-FAINTNESS_POWER


def leaders(can_change: np.ndarray, factors: int) -> np.ndarray:
    """Return the probability that each member leads a change, as (kind, member), given which can
    have each kind. The factors come last."""
    is_factor = np.arange(can_change.shape[1]) >= can_change.shape[1] - factors
    weights = np.zeros(can_change.shape)
    for own, chance in ((is_factor, FACTOR_LEADS), (~is_factor, 1 - FACTOR_LEADS)):
        weights += chance * (can_change & own) / (can_change & own).sum(1, keepdims=True).clip(1)
    return weights / weights.sum(axis=1, keepdims=True)


def factor_parameters(kinds: list[str], duration: float, lags: int) -> dict[str, tuple]:
    """Return the default priors of a series whose noise has a scale of 1."""
    scales = {"level": STEP_SIZE, "slope": BEND_REACH * STEP_SIZE / duration}
    return {
        "beta": (0, FACTOR_LEVEL),
        "slope": (0, TREND_REACH / duration),
        "jump": (JUMP_FREEDOM, [scales[kind] for kind in kinds if kind in scales] or 1),
        "sigma": CHANGING_SIGMA if "spread" in kinds else SIGMA,
        "pacf": (0, pacf_scales(lags)),
        "nu": (np.log(TAILS[0]), TAILS[1]),
    }


def log_rates(counts: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return each count's log rate, the overall rate, and their typical Poisson variance. Half a
    count at the overall rate keeps the logarithm of a zero finite."""
    rate = (counts.sum() + 0.5) / exposure.sum()
    links = np.log((counts + 0.5) / (exposure + 0.5 / rate))
    return links, rate, median(1 / (rate * exposure + 1))


def log_odds(successes: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return each value's log odds, shrunk by half a count; the overall share; and their typical
    binomial variance."""
    share = (successes.sum() + 0.5) / (trials.sum() + 1)
    rare = min(share, 1 - share)
    links = np.log((successes + share / rare / 2) / (trials - successes + (1 - share) / rare / 2))
    return links, share, median(1 / (trials * share * (1 - share) + 1))
