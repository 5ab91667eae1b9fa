"""Summarizing several paths at once."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy

from cpzoo.data.labels import label_text
from cpzoo.programs.family import Effect
from cpzoo.results import report
from cpzoo.results.diagnostics import diagnose
from cpzoo.results.effects import effect_table
from cpzoo.results.mixture import Mixture
from cpzoo.results.posterior import Posterior, flatten
from cpzoo.results.sentences import percent, probability_text
from cpzoo.results.summary import Summary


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

    def _detailed_sentences(self) -> list[str]:
        verdict = "The model gives every path one change."
        if not self.number.attrs["fixed"]:
            verdict = (
                f"The probability that any path changed is {probability_text(self.p_change)}, and "
                f"{self.location.sum():.1f} of {len(self.paths)} are expected to have."
            )
        m = int(np.argmax(self.timing)) + 1
        typical = self.effects["relative"].median()
        moved = f"{'rose' if typical > 0 else 'fell'} {percent(abs(np.nan_to_num(typical)))}"
        return [
            *[f"Where a path changed, its rate typically {moved}."] * bool(np.isfinite(typical)),
            verdict,
            f"Paths change most often between {label_text(self.y.index[m - 1])} and "
            f"{label_text(self.y.index[m])}: a new one would, with probability "
            f"{probability_text(self.timing.max())}.",
        ]

    def posterior(
        self, name: str, regime: int | None = None, *, path: Hashable = None, m: int | None = None
    ) -> Mixture:
        """A Rao-Blackwellized marginal posterior: the full conditional, averaged over the draws.

        Ask for ``("rate", regime, path=...)``, ``("theta", regime)`` or ``("timing", m=...)``. It
        is smooth and far less noisy than a histogram, and needs the compiled sampler's draws.
        """
        result = Posterior(self.idata)
        if "cpzoo_priors" not in result.draws.attrs:
            raise ValueError(
                "These densities need the priors; fit the unaltered model with cz.fit."
            )
        priors, draws = json.loads(result.draws.attrs["cpzoo_priors"]), result.sample(paths=False)
        positions, rates, paths = draws["changepoints"], draws["rate"], list(self.y.columns)
        weights = np.array(priors["concentration"])
        if name == "timing" and m is not None and 1 <= m <= len(weights) and weights[m - 1]:
            drawn = positions[:, :1] if "common_changepoint" in draws else positions
            own = weights[m - 1] + (drawn == m).sum(axis=1)
            law = scipy.stats.beta(own, weights.sum() + drawn.shape[1] - own)
        elif name == "theta" and "theta" in draws and regime in (0, 1):
            shape, rate = priors["theta_prior"][regime]
            shape += len(paths) * priors["shape"][regime]
            law = scipy.stats.gamma(shape, scale=1 / (rate + rates[..., regime].sum(axis=1)))
        elif name == "rate" and regime in (0, 1) and path in paths:
            i = paths.index(path)
            inside = ((np.arange(len(self.y)) >= positions[:, i, None]) == regime) & result.scored[
                :, i
            ]
            theta = draws["theta"][:, regime] if "theta" in draws else priors["theta"][regime]
            shape = priors["shape"][regime] + inside @ np.nan_to_num(draws["y"][:, i])
            law = scipy.stats.gamma(shape, scale=1 / (theta + inside @ draws["exposure"][:, i]))
        else:
            raise ValueError(
                'Ask for ("rate", regime, path=...), ("theta", regime) if the model has it, or '
                f'("timing", m=...) at an allowed m. A regime is 0 or 1, and the paths are {paths}.'
            )
        return Mixture(np.ones(len(positions)), law)

    def _table(self) -> pd.DataFrame:
        return self._formatted(self.paths, labels=("m", "first_after"))


def summarize_paths(posterior: Posterior, level: float) -> MultipathSummary:
    y, n = posterior.y, len(posterior.y)
    positions, rates = flatten(posterior.draws["changepoints"]), flatten(posterior.draws["rate"])
    tallies = np.array([np.bincount(m, minlength=n + 1)[:n] for m in positions.T]) / len(positions)
    changes, segments, estimates, rows, effects = {}, {}, {}, {}, {}
    for i, (name, tally) in enumerate(zip(y, tallies, strict=True)):
        changed, best = tally.sum() >= 0.5, int(np.argmax(tally[1:])) + 1
        chosen, reported = rates[(positions[:, i] < n) == changed, i], [best] * int(changed)
        intervals = report.intervals_of(tally[None][: len(reported)], reported, level)
        changes[name] = report.change_table(y.index, reported, intervals, _total_between(tally))
        rate = Effect("level", "rate", rates[:, i, :1], rates[:, i, 1:])
        effects[name] = effect_table([rate], positions[:, i, None], changes[name], y[name], level)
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
        effects=pd.concat(effects, names=["path"]).reset_index("path").reset_index(drop=True),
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
