"""Covariates: the usual columns, and the checked design matrix."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cpzoo.data.labels import is_positional
from cpzoo.data.series import align, as_numbers, check_scale, refuse, to_pandas
from cpzoo.data.types import SeriesLike

INTERCEPT = "intercept"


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
    """
    if degree < 1:
        raise ValueError(f"degree must be at least 1; got {degree}.")
    index = to_pandas(y, "y").index
    names = ["trend", *(f"curve_{k}" for k in range(2, degree + 1))]
    t = np.arange(1, len(index) + 1)
    return pd.DataFrame({name: _built_column(name, t, len(t)) for name in names}, index=index)


def _built_column(name: str, t: np.ndarray, n: int) -> np.ndarray | None:
    """The column that this module would give that name, at any times."""
    if name in (INTERCEPT, "trend"):
        return t / n if name == "trend" else np.ones(len(t))
    if match := re.fullmatch(r"curve_(\d{1,2})", name):
        return np.polynomial.Legendre.basis(int(match[1]))(2 * t / n - 1)
    if match := re.fullmatch(r"(sin|cos)_([1-9]\d*(\.\d+)?)", name):
        return getattr(np, match[1])(2 * np.pi * t / float(match[2]))
    return None


def extend_design(design: pd.DataFrame, covariates: Any, horizon: int) -> np.ndarray:
    """The design's next rows: from the covariates, and by continuing the columns built here."""
    n, built = len(design), {}
    for name, column in design.items():
        values = _built_column(str(name), np.arange(1, n + horizon + 1), n)
        if values is not None and np.allclose(values[:n], column, rtol=0, atol=0.02):
            built[name] = values[n:]
    needed = [name for name in design if name not in built]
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
    given = as_covariates(table.reset_index(drop=True), pd.RangeIndex(horizon))
    if set(needed) - set(given) or set(given) - set(design):
        raise ValueError(
            f"covariates must give the future values of {needed}; got {list(given)[1:]}."
        )
    return pd.DataFrame(built | dict(given.items()))[list(design)].to_numpy()


def as_covariates(covariates: Any, index: pd.Index) -> pd.DataFrame:
    """Complete, finite covariates under the given labels, with the intercept first."""
    design = pd.DataFrame({INTERCEPT: 1.0}, index=index)
    if covariates is None:
        return design
    frame = align(pd.DataFrame(to_pandas(covariates, "covariates")), index, "covariates")
    for label, column in frame.items():
        name = f"x{label}" if isinstance(label, int) else str(label)
        if name in design:
            raise ValueError(
                f"covariates has a second column named {name!r}; names must differ, "
                "and the intercept is added for you."
            )
        design[name] = values = as_numbers(column, f"covariates[{name!r}]")
        refuse(
            values,
            values.isna(),
            f"covariates[{name!r}]",
            "covariates cannot be missing (NaN); fill it in, and set y to NaN to ignore that time",
        )
    return design


def design_matrix(covariates: Any, y: pd.Series) -> pd.DataFrame:
    """The intercept and the covariates, whose effects the observed values can tell apart."""
    design = as_covariates(covariates, y.index)
    for name, column in design.items():
        check_scale(column, f"covariates[{name!r}]")
    seen = design[y.notna()].to_numpy()
    if len(seen) <= seen.shape[1]:
        raise ValueError(
            f"y is too short: {len(seen)} observed values for {seen.shape[1]} coefficients; "
            "use fewer covariates."
        )
    # The diagonal of R is the part of each column that the earlier ones leave unexplained.
    unexplained = np.abs(np.diag(np.linalg.qr(seen, mode="r")))
    redundant = unexplained <= 1e-9 * np.linalg.norm(seen, axis=0)
    if redundant.any():
        column = int(np.argmax(redundant))
        raise ValueError(
            f"covariates[{design.columns[column]!r}] is collinear with "
            f"{', '.join(design.columns[:column])} where y is observed; drop it "
            "(the intercept is added for you)."
        )
    return design
