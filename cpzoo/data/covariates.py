"""Covariates: the usual columns, and the checked design matrix."""

from typing import Any

import numpy as np
import pandas as pd

from cpzoo.data.series import align, as_numbers, refuse, to_pandas

INTERCEPT = "intercept"


def seasonal(y: Any, period: float, harmonics: int = 1) -> pd.DataFrame:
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


def trend(y: Any) -> pd.DataFrame:
    """The column t / n, with t counting from 1: its coefficient is the rise over the series."""
    index = to_pandas(y, "y").index
    return pd.DataFrame({"trend": np.arange(1, len(index) + 1) / len(index)}, index=index)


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
