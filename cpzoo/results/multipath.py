"""Summarizing several paths at once."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpzoo.data.labels import label_text
from cpzoo.results import report
from cpzoo.results.diagnostics import diagnose
from cpzoo.results.posterior import Posterior, flatten
from cpzoo.results.summary import Summary, probability_text


@dataclass(repr=False, eq=False)
class MultipathSummary(Summary):
    """The usual fields count the changes of all paths together; their tables gain a ``path``.

    Attributes
    ----------
    paths : DataFrame
        A row per path: its probability of a change, its most likely position, and its rates.
    path_location : DataFrame
        `location`, with a column per path.
    timing : Series
        The probability that a new path changes at each position. What it lacks of 1 is no change.
    """

    paths: pd.DataFrame = field(default_factory=pd.DataFrame)
    path_location: pd.DataFrame = field(default_factory=pd.DataFrame)
    timing: pd.Series = field(default_factory=pd.Series)

    def sentences(self) -> list[str]:
        verdict = "The model gives every path one change."
        if not self.number.attrs["fixed"]:
            verdict = (
                f"The probability that any path changed is {probability_text(self.p_change)}, and "
                f"{self.location.sum():.1f} of {len(self.paths)} are expected to have."
            )
        m = int(np.argmax(self.timing)) + 1
        return [
            verdict,
            f"Paths change most often between {label_text(self.y.index[m - 1])} and "
            f"{label_text(self.y.index[m])}: a new one would, with probability "
            f"{probability_text(self.timing.max())}.",
        ]

    def _table(self) -> pd.DataFrame:
        return self._formatted(self.paths, labels=("m", "first_after"))


def summarize_paths(posterior: Posterior, level: float) -> MultipathSummary:
    y, n = posterior.y, len(posterior.y)
    positions, rates = flatten(posterior.draws["changepoints"]), flatten(posterior.draws["rate"])
    tallies = np.array([np.bincount(m, minlength=n + 1)[:n] for m in positions.T]) / len(positions)
    changes, segments, estimates, rows = {}, {}, {}, {}
    for i, (name, tally) in enumerate(zip(y, tallies, strict=True)):
        changed, best = tally.sum() >= 0.5, int(np.argmax(tally[1:])) + 1
        chosen, reported = rates[(positions[:, i] < n) == changed, i], [best] * int(changed)
        changes[name] = report.change_table(
            y.index, reported, tally[None][: len(reported)], _total_between(tally), level
        )
        estimates[name] = report.estimate_table(
            [report.estimate_row(r, "rate", chosen[:, r], level) for r in range(1 + changed)]
        )
        segments[name] = report.segment_table(y[name], reported, estimates[name])
        after = chosen[:, 1].mean() if changed else np.nan
        rows[name] = (tally.sum(), best, y.index[best], tally[best], chosen[:, 0].mean(), after)
    columns = ["p_change", "m", "first_after", "p_at_m", "rate_before", "rate_after"]
    number = np.bincount(posterior.number.ravel(), minlength=y.shape[1] + 1) / len(positions)
    timing = posterior.draws["timing"].mean(("chain", "draw")).to_numpy()
    path_location = pd.DataFrame(tallies.T[1:], y.index[1:], y.columns)
    return MultipathSummary(
        p_change=float(1 - number[0]),
        number=report.number_series(number, fixed=len(timing) < n),
        location=path_location.sum(axis=1).rename("probability"),
        changepoints=pd.concat(changes, names=["path"]).reset_index("path").reset_index(drop=True),
        segments=pd.concat(segments, names=["path"]),
        estimates=pd.concat(estimates, names=["path"]),
        y=y,
        level=level,
        title=posterior.title,
        warnings=diagnose(posterior).warnings,
        idata=posterior.idata,
        paths=pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("path"),
        path_location=path_location,
        timing=pd.Series(timing[: n - 1], y.index[1:], name="probability"),
    )


def _total_between(probabilities: np.ndarray) -> report.AnyBetween:
    return lambda low, high: float(probabilities[low : high + 1].sum())
