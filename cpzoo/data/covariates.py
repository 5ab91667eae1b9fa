"""Covariates: the usual columns, and the checked design matrix."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpzoo.arrays import evenly_spaced_runs
from cpzoo.data.holidays import holiday_named
from cpzoo.data.known import known_change
from cpzoo.data.labels import is_positional
from cpzoo.data.profiles import continued, phases_of
from cpzoo.data.recurring import local_dates, stretch_named
from cpzoo.data.series import align, as_numbers, check_scale, refuse, to_pandas
from cpzoo.data.types import SeriesLike

INTERCEPT = "intercept"
_MOST_CATEGORIES = 60
_MISSING = "covariates cannot be missing (NaN); fill it in, and set y to NaN to ignore that time"


def seasonal(y: SeriesLike, period: float, harmonics: int = 1) -> pd.DataFrame:
    """Sine and cosine columns for a cycle.

    Parameters
    ----------
    y : series
        Gives the length and the labels.
    period : float
        Observations per cycle: 12 for a yearly cycle in monthly data.
    harmonics : int
        Harmonic h adds ``sin(2 pi h t / period)`` and the cosine, with t counting from 1.
        A sine that is zero at every t is left out.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("seatbelts")["drivers"]
    >>> cz.data.seasonal(y, 12, harmonics=2).columns.tolist()
    ['sin_12', 'cos_12', 'sin_6', 'cos_6']
    """
    if not 2 <= period < np.inf:
        raise ValueError(f"period must be at least 2 observations; got {period}.")
    if harmonics != int(harmonics) or not 1 <= harmonics <= period / 2:
        raise ValueError(
            f"harmonics must be a whole number from 1 to period / 2 = {period / 2:g}; "
            f"got {harmonics}."
        )
    index = to_pandas(y, "y").index
    angle = 2 * np.pi * np.arange(1, len(index) + 1) / period
    columns = {}
    for harmonic in range(1, int(harmonics) + 1):
        if 2 * harmonic != period:
            columns[f"sin_{period / harmonic:g}"] = np.sin(harmonic * angle)
        columns[f"cos_{period / harmonic:g}"] = np.cos(harmonic * angle)
    return pd.DataFrame(columns, index=index)


def trend(y: SeriesLike, degree: int = 1) -> pd.DataFrame:
    """The column t / n, with t counting from 1: its coefficient is the rise over the series.

    A higher degree adds the Legendre polynomials ``curve_2``, ``curve_3`` and so on.

    Examples
    --------
    >>> import cpzoo as cz
    >>> cz.data.trend([3, 1, 4, 1])["trend"].tolist()
    [0.25, 0.5, 0.75, 1.0]
    >>> cz.data.trend([3, 1, 4, 1], degree=2).columns.tolist()
    ['trend', 'curve_2']
    """
    if degree < 1:
        raise ValueError(f"degree must be at least 1; got {degree}.")
    index = to_pandas(y, "y").index
    names = ["trend", *(f"curve_{k}" for k in range(2, degree + 1))]
    t = np.arange(1, len(index) + 1)
    columns = np.polynomial.legendre.legvander(2 * t / len(t) - 1, degree)[:, 1:]
    columns[:, 0] = t / len(t)
    return pd.DataFrame(columns, index, names, copy=False)


def _built_column(name: str, t: np.ndarray, n: int) -> np.ndarray | None:
    """The column that this module would give that name, at any times."""
    if name in (INTERCEPT, "trend"):
        return t / n if name == "trend" else np.ones(len(t))
    if match := re.fullmatch(r"curve_(\d{1,2})", name):
        return np.polynomial.Legendre.basis(int(match[1]))(2 * t / n - 1)
    if match := re.fullmatch(r"drift_(\d{1,3})", name):  # it stays where it has got to
        return np.cos(np.pi * int(match[1]) * np.minimum(t / n, 1))
    if match := re.fullmatch(r"(sin|cos)_([1-9]\d*(\.\d+)?)", name):
        return getattr(np, match[1])(2 * np.pi * t / float(match[2]))
    return None


def built_columns(design: pd.DataFrame) -> list[str]:
    """Those that this module made, and so can continue."""
    t = np.arange(1, len(design) + 1)
    built = {name: _built_column(str(name), t, len(t)) for name in design}
    return [k for k, v in built.items() if v is not None and np.allclose(v, design[k], 0, 0.02)]


def dated_column(name: str, labels: pd.Index) -> np.ndarray | None:
    """Return the column of the stretch of the calendar, or of the holiday, that has this name."""
    if (dates := local_dates(labels)) is None:
        return None
    return stretch.column(dates) if (stretch := stretch_named(name)) else holiday_named(name, dates)


def _calendar_column(name: str, past: np.ndarray, labels: pd.Index) -> np.ndarray | None:
    """The column that a profile, a stretch of the calendar or a holiday has under that name."""
    if (phase := phases_of(name, labels)) is not None:
        return continued(past, phase)
    return dated_column(name, labels)


def extend_design(design: pd.DataFrame, covariates: Any, labels: pd.Index) -> np.ndarray:
    """The design's rows at these next labels: from the covariates, and by continuing the columns
    that were built here or from the calendar."""
    n, every = len(design), design.index.append(labels)
    whole = {name: _calendar_column(str(name), design[name].to_numpy(), every) for name in design}
    dated = {k: v[n:] for k, v in whole.items() if v is not None and (v[:n] == design[k]).all()}
    for name in design:
        if known := known_change(str(name)):
            column, steps = design[name].to_numpy(), np.arange(1, len(labels) + 1)
            dated[name] = column[-1] + steps * (column[-1] - column[-2]) * (known[0] == "bend")
    rest, t = design.drop(columns=list(dated)), n + np.arange(1, len(labels) + 1)
    rows = future_design(list(rest), built_columns(rest), covariates, t, n)
    return pd.DataFrame(rows, columns=rest.columns).assign(**dated)[list(design)].to_numpy()


def future_design(
    design: list[str], known: list[str], covariates: Any, t: np.ndarray, n: int
) -> np.ndarray:
    """The rows at times t, counted from 1, of a design with these columns that was made for n."""
    built, horizon = {name: _built_column(name, t, n) for name in known}, len(t)
    needed = [name for name in design if name not in built]
    if covariates is None and not needed:
        return np.array([built[name] for name in design]).T
    table = (
        pd.DataFrame(index=range(horizon))
        if covariates is None
        else pd.DataFrame(to_pandas(covariates, "covariates"))
    )
    if len(table) != horizon:
        raise ValueError(f"covariates has {len(table)} rows; give one for each of {horizon} steps.")
    if table.shape[1] and not set(map(str, table)) & set(
        design
    ):  # unnamed, so in the design's order
        names = needed if table.shape[1] == len(needed) else list(design)[1:]
        table = (
            table.set_axis(names, axis=1)
            if table.shape[1] == len(names) and is_positional(table.columns)
            else table
        )
    given = as_covariates(table.reset_index(drop=True), pd.RangeIndex(horizon), design)
    if set(needed) - set(given) or set(given) - set(design):
        raise ValueError(
            f"covariates must give the future values of {needed}; got {list(given)[1:]}."
        )
    return pd.DataFrame(built | dict(given.items()))[list(design)].to_numpy()


def named_by(names: list[str], columns: list[str]) -> list[str]:
    """Return the names, with a categorical covariate's replaced by those of its columns."""
    own = {name: [c for c in columns if c.startswith(f"{name}[")] for name in names}
    return [each for name in names for each in ([name] if name in columns else own[name] or [name])]


def _holds_categories(column: pd.Series) -> bool:
    """Text that is mostly numbers is a column of numbers with a fault, and is refused as such."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    is_text = pd.api.types.infer_dtype(column, skipna=True) == "string"
    return is_text and pd.to_numeric(column.dropna(), errors="coerce").notna().mean() < 0.5


def _numeric_columns(frame: pd.DataFrame, known: Sequence[str]) -> Iterator[tuple[str, pd.Series]]:
    """Yield each column with its name. One of categories gives an indicator ``name[category]`` for
    each but its first, or for those that a design is ``known`` to have."""
    for label, column in frame.items():
        name = f"x{label}" if isinstance(label, int) else str(label)
        if name in known or not _holds_categories(column):
            yield name, column
            continue
        refuse(column, column.isna(), f"covariates[{name!r}]", _MISSING)
        codes, levels = pd.factorize(column, sort=True)
        labels = [f"{name}[{level}]" for level in levels]
        if known:
            wanted = named_by([name], list(known))
            if len(new := [label for label in labels if label not in wanted]) > 1:
                raise ValueError(f"covariates has categories that the model has not seen: {new}.")
        elif not 1 < len(levels) <= min(_MOST_CATEGORIES, len(column) / 2):
            raise ValueError(
                f"covariates[{name!r}] holds text with {len(levels)} different values in "
                f"{len(column)} rows. As categories, it needs from 2 to {_MOST_CATEGORIES}, and "
                "two rows for each."
            )
        else:
            wanted = labels[1:]
        for each in wanted:
            code = labels.index(each) if each in labels else -1
            yield each, pd.Series(codes == code, column.index, float)


def as_covariates(covariates: Any, index: pd.Index, known: Sequence[str] = ()) -> pd.DataFrame:
    """Complete, finite covariates under the given labels, with the intercept first. ``known`` names
    the columns of a design that they continue."""
    design = pd.DataFrame({INTERCEPT: 1.0}, index=index)
    if covariates is None:
        return design
    frame = align(pd.DataFrame(to_pandas(covariates, "covariates")), index, "covariates")
    for name, column in _numeric_columns(frame, known):
        if name in design:
            raise ValueError(
                f"covariates has a second column named {name!r}; names must differ, "
                "and the intercept is added for you."
            )
        design[name] = values = as_numbers(column, f"covariates[{name!r}]")
        refuse(values, values.isna(), f"covariates[{name!r}]", _MISSING)
    return design


def _redundant(design: pd.DataFrame) -> np.ndarray:
    # The diagonal of R is the part of each column that the earlier ones leave unexplained.
    unexplained = np.abs(np.diag(np.linalg.qr(design.to_numpy(), mode="r")))
    return unexplained <= 1e-9 * np.linalg.norm(design.to_numpy(), axis=0)


def design_matrix(covariates: Any, y: pd.Series) -> pd.DataFrame:
    """The intercept and the covariates, whose effects the observed values can tell apart."""
    design = as_covariates(covariates, y.index)
    for name in design.columns[1:]:
        check_scale(design[name], f"covariates[{name!r}]")
    rows = np.flatnonzero(y.notna())
    if len(rows) <= design.shape[1]:
        raise ValueError(
            f"y is too short: {len(rows)} observed values for {design.shape[1]} coefficients; "
            "use fewer covariates."
        )
    # Columns that differ on some of the rows differ on all.
    some = rows[evenly_spaced_runs(len(rows), 200, 50)]
    if _redundant(design.iloc[some]).any() and (redundant := _redundant(design.iloc[rows])).any():
        column = int(np.argmax(redundant))
        raise ValueError(
            f"covariates[{design.columns[column]!r}] is collinear with "
            f"{', '.join(design.columns[:column])} where y is observed; drop it "
            "(the intercept is added for you)."
        )
    return design
