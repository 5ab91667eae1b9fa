"""From a posterior over changepoints, sampled or exact, to the changes that are reported."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpzoo.arrays import quantiles

#: The probability of a change from one position to another, both included.
AnyBetween = Callable[[int, int], float]
#: The Bayes factor by which the data must favour the cap before it is worth a warning.
_CLEARLY = 1.5


def number_series(probabilities: np.ndarray, fixed: bool) -> pd.Series:
    """The probability of 0, 1, ... changes, marked with whether the prior left any choice."""
    number = pd.Series(probabilities, name="probability").rename_axis("changes")
    number.attrs["fixed"] = fixed
    return number


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")


def median_and_ends(level: float) -> list[float]:
    """Return the shares whose quantiles are a median and its central interval."""
    return [0.5, (1 - level) / 2, (1 + level) / 2]


def cap_warnings(number: pd.Series, prior: ArrayLike | None = None) -> list[str]:
    """Warn if the data, and not the prior, put much of the posterior at the cap: they favour it
    over the other numbers together, and favour none of those more. ``prior`` weighs the numbers,
    by default equally."""
    cap, mass = len(number) - 1, number.iloc[-1]
    # A cap of 1 asks only whether anything changed.
    if cap < 2 or number.attrs.get("fixed") or mass < max(0.05, 1 / len(number)):
        return []
    weights = np.ones(cap + 1) if prior is None else np.asarray(prior)[: cap + 1]
    support = number.to_numpy() / np.where(weights > 0, weights, np.inf)
    # A number that is hardly ever drawn has no reliable estimate of its support.
    rivals = support[:-1][number.to_numpy()[:-1] > 0.002]
    is_favoured = support[-1] * weights[:-1].sum() > _CLEARLY * (1 - mass)
    return [cap_advice(cap, mass)] * bool(is_favoured and support[-1] >= rivals.max(initial=0))


def cap_advice(cap: int, mass: float) -> str:
    return (
        f"The cap of {cap} changes holds probability {mass:.2f}, so there may be more. "
        f"Raise it with changepoints=(0, {2 * cap})."
    )


def best_positions(marginals: np.ndarray) -> list[int]:
    """Increasing positions that maximize the product of each change's own probability.

    ``marginals[j, m]`` is the probability that change j is at m.
    """
    with np.errstate(divide="ignore"):
        scores = np.log(marginals)
    for slot in range(1, len(scores)):
        scores[slot, 1:] += np.maximum.accumulate(scores[slot - 1])[:-1]
    positions: list[int] = []
    for row in scores[::-1]:
        positions.insert(0, int(np.argmax(row[: positions[0]] if positions else row)))
    return positions


def shortest_interval(probabilities: np.ndarray, around: int, level: float) -> tuple[int, int]:
    """The shortest run of positions that includes the given one and holds that much probability."""
    total = np.append(0, np.cumsum(probabilities) / probabilities.sum())
    starts = np.arange(around + 1)
    stops = np.maximum(np.searchsorted(total, total[starts] + level - 1e-12), around + 1)
    starts, stops = starts[stops < len(total)], stops[stops < len(total)]
    best = np.lexsort((total[starts] - total[stops], stops - starts))[0]
    return int(starts[best]), int(stops[best] - 1)


def intervals_of(
    marginals: np.ndarray, positions: list[int], level: float
) -> list[tuple[int, int]]:
    return [shortest_interval(*pair, level) for pair in zip(marginals, positions, strict=True)]


def change_table(
    labels: pd.Index,
    positions: list[int],
    intervals: list[tuple[int, int]],
    any_between: AnyBetween,
) -> pd.DataFrame:
    """A row per change."""
    m = np.array(positions, dtype=int)
    lower, upper = np.array(intervals, dtype=int).reshape(-1, 2).T
    return pd.DataFrame(
        {
            "m": m,
            "last_before": labels[m - 1],
            "first_after": labels[m],
            "m_lower": lower,
            "m_upper": upper,
            "earliest": labels[lower],
            "latest": labels[upper],
            "probability": np.array(
                [any_between(*interval) for interval in intervals], dtype=float
            ),
        }
    )


def estimate_row(regime: int, name: str, draws: np.ndarray, level: float) -> tuple:
    interval = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return regime, name, draws.mean(), draws.std(), *interval


def estimate_table(rows: list[tuple]) -> pd.DataFrame:
    names = {name: i for i, name in enumerate(sorted({row[1] for row in rows}))}
    regimes, codes = np.unique(np.array([row[0] for row in rows], int), return_inverse=True)
    index = pd.MultiIndex(
        [regimes, list(names)],
        [codes, [names[row[1]] for row in rows]],
        names=["regime", "parameter"],
    )
    values = np.array([row[2:] for row in rows], float).reshape(-1, 4)
    return pd.DataFrame(values, index, ["mean", "sd", "lower", "upper"])


def estimates_at(
    draws: np.ndarray, parameters: Mapping[str, np.ndarray], stops: list[int], level: float
) -> pd.DataFrame:
    """Of the regimes that end at these positions. In each draw of the changepoints, a regime is
    the one in force at its middle. A parameter is (draw, regime), or has no regimes."""
    middles, tables = (np.array(stops) + np.array([0, *stops[:-1]])) // 2, list[tuple]()
    # One search serves all the draws, when each is lifted above the one before.
    lift = np.arange(len(draws))[:, None]
    own = np.searchsorted(
        (draws + lift * (stops[-1] + 1)).ravel(), middles + lift * (stops[-1] + 1), "right"
    )
    own -= lift * draws.shape[1]
    for name, values in parameters.items():
        if values.ndim == 2:
            values = np.take_along_axis(values, np.minimum(own, values.shape[1] - 1), 1)
        lower, upper = quantiles(values, [(1 - level) / 2, (1 + level) / 2])
        columns = (
            np.arange(len(middles)),
            name,
            values.mean(axis=0),
            values.std(axis=0),
            lower,
            upper,
        )
        tables += zip(*(each.tolist() for each in np.broadcast_arrays(*columns)), strict=True)
    return estimate_table(sorted(tables, key=lambda row: row[0]))


def segment_table(
    y: pd.Series, positions: list[int], estimates: pd.DataFrame, rows: pd.DataFrame | None = None
) -> pd.DataFrame:
    """``rows`` lists the observations with their time and column, if y holds their means."""
    starts, stops = np.array([0, *positions]), np.array([*positions, len(y)])
    table = {"start": y.index[starts], "end": y.index[stops - 1], "n": stops - starts}
    columns = {"data_mean": y} if y.ndim == 1 else {f"data_mean: {name}": y[name] for name in y}
    regimes = np.repeat(np.arange(len(starts)), stops - starts)
    for column, (name, series) in enumerate(columns.items()):
        values, regime = series.to_numpy(float), regimes
        if rows is not None:
            own = rows[rows["column"] == column]
            values, regime = own["y"].to_numpy(float), regimes[own["time"]]
            if column == 0:
                table["n"] = np.bincount(regime, minlength=len(starts))
        seen = ~np.isnan(values)
        total, count = (np.bincount(regime[seen], w, len(starts)) for w in (values[seen], None))
        table[name] = total / np.where(count, count, np.nan)
    for (own_regime, parameter), mean in zip(estimates.index, estimates["mean"], strict=True):
        table.setdefault(parameter, np.full(len(starts), np.nan))[own_regime] = mean
    return pd.DataFrame(table, pd.RangeIndex(len(starts), name="regime"))
