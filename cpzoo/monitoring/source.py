"""What a monitor carries on of each column, from an answer of `detect`, a fit or a bare series."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.clock import clock_of
from cpzoo.data.columns import as_table
from cpzoo.data.labels import as_times
from cpzoo.data.series import as_numbers, one_column
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.detection.best_model import BestJointModel, BestModel
from cpzoo.detection.candidates import Arguments
from cpzoo.detection.detect import detect
from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.terms.season import waves_of
from cpzoo.errors import ConvergenceWarning, UnsupportedModelError
from cpzoo.results.aside import is_stuck
from cpzoo.results.summary import Summary

if TYPE_CHECKING:
    from cpzoo._compat import Result
    from cpzoo.results.posterior import Posterior

_NO_SERIES = "Rows that lie along a variable are no series in time, so they have no monitor."


class Source(NamedTuple):
    """One column's history, and the structure of its model."""

    y: pd.Series
    #: A likelihood's name, or "ranks" if none fitted.
    likelihood: str = "ranks"
    log: bool = False
    smoothing: float = 0.0
    size: np.ndarray | None = None
    #: Its covariates, times that recur and curves, under the names that say which they are.
    columns: pd.DataFrame | None = None
    #: The frequency and the phase of each wave.
    waves: tuple[tuple[float, float], ...] = ()
    has_trend: bool = False
    #: The position and the kind of each of its reported changes.
    changes: tuple[tuple[int, str], ...] = ()


def _of_arguments(y: pd.Series, given: Arguments) -> Source:
    cycles = list(zip(given["seasonal"], given["harmonics"], strict=True))
    waves = waves_of(cycles, clock_of(y.index).times)
    size = given["exposure"] if given["trials"] is None else given["trials"]
    return Source(
        y,
        "ranks" if given["ranks"] else given["likelihood"],
        given["log"],
        given["smoothing"] or 0.0,
        None if size is None else size.to_numpy(),
        given["covariates"],
        tuple((wave.frequency, wave.phase) for own in waves for wave in own),
        given["trend"],
    )


def _of_posterior(columns: list[pd.Series], posterior: "Posterior") -> list[Source]:
    family, data = posterior.family and posterior.family.name, posterior.constants
    if "along" in data.dims:
        raise ValueError(_NO_SERIES)
    if family not in ("segmented", "segmented_columns"):
        raise UnsupportedModelError(
            "A monitor carries on a fit of segmented, and this is another model's. Pass the series "
            "itself, or for poisson, binomial and autoregression the model."
        )
    design = data["design"].to_pandas().set_axis(columns[0].index).rename(columns=str)
    waves = np.transpose([np.array(data.get(name, [])) for name in ("frequency", "phase")])
    found, width = [], design.shape[1]
    for j, y in enumerate(columns):
        likelihood = likelihood_with_code(data["likelihood_code"].to_numpy().ravel()[j])
        if posterior.layout:
            uses, size = data["uses"].to_numpy()[j] > 0, posterior.layout.size(j)
            is_logged, is_ranked = (bool(data[name][j]) for name in ("is_logged", "is_ranked"))
        else:
            uses = np.array([True] * width + ["slope" in posterior.draws] + [True] * len(waves))
            size = np.array(data.get(likelihood.size_name, np.ones(len(y))))
            is_logged, is_ranked = "logarithm" in data, "ranks" in data
        source = Source(
            y,
            "ranks" if is_ranked else likelihood.name,
            is_logged,
            float(data.get("smoothing", 0)),
            size if likelihood.size_name else None,
            design.loc[:, uses[:width]].iloc[:, 1:],
            tuple(map(tuple, waves[uses[width + 1 :][: len(waves)]])),
            bool(uses[width]),
        )
        found.append(source)
    return found


def of_answer(answer: "Summary | Result") -> list[Source]:
    """Draws are not needed for an answer of `detect`, so PyMC is not imported."""
    if not isinstance(answer, Summary):
        from cpzoo.results.summarize import summarize

        with warnings.catch_warnings():  # only the structure is used, and the fit has said this
            warnings.simplefilter("ignore", ConvergenceWarning)
            answer = summarize(answer)
    if "x" in answer.changepoints:
        raise ValueError(_NO_SERIES)
    is_table, effects, best = answer.y.ndim > 1, answer.effects, answer.pending
    columns = [y for _, y in answer.y.items()] if is_table else [answer.y.mask(is_stuck(answer))]
    if isinstance(best, BestModel | BestJointModel):
        given = best.arguments if isinstance(best, BestJointModel) else [best.arguments]
        found = list(map(_of_arguments, columns, given))
    else:
        from cpzoo.results.posterior import Posterior

        found = _of_posterior(columns, Posterior(answer))
    for j, source in enumerate(found):
        own = effects[effects["column"] == source.y.name] if is_table else effects
        found[j] = source._replace(changes=tuple(zip(own["m"], own["kind"], strict=True)))
    return found


def of_values(values: SeriesLike | TableLike, **options: object) -> list[Source]:
    """A column that `detect` sets aside, such as errors that have all been 0, is watched too."""
    table = as_table(values)
    y = as_numbers(one_column(values, "y"), "y") if table is None else table.apply(as_numbers)
    y = y.set_axis(as_times(y.index))
    if table is not None and (y.count() < 6).any():
        raise ValueError(f"Column {y.count().idxmin()!r} has fewer than 6 values to learn from.")
    found = []
    if table is None or (y.nunique() > 1).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            found = of_answer(detect(y, random_seed=0, progressbar=False, **options))  # type: ignore[arg-type]
    by_name = {source.y.name: source for source in found}
    return found if table is None else [by_name.get(name, Source(y[name])) for name in y]
