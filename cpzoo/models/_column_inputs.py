"""The arguments of the segmented regression for a table: each column's own, checked."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from cpzoo.data.columns import by_column, without_idle_columns
from cpzoo.distributions.types import Priors
from cpzoo.engine.columns.problem import Column, JointProblem
from cpzoo.engine.columns.start import MOST_FACTORS, factors_needed
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.placements import Placement
from cpzoo.engine.problem import Parameters
from cpzoo.errors import DataWarning, UnsupportedModelError, warn
from cpzoo.models._priors import merge_priors
from cpzoo.models.segmented_inputs import Coding, Inputs
from cpzoo.programs.column_layout import laid_out
from cpzoo.programs.segmented_draws import Draws, kinds_in_order
from cpzoo.programs.segmented_priors import READERS, parameters_of

#: The value of each argument for a column that a dict leaves out, where that is not None.
_DEFAULTS = {"vary": "level", "likelihood": "normal", "trend": False, "order": 0}


def _listed(vary: str | Iterable[str]) -> list[str]:
    return [vary] if isinstance(vary, str) else list(vary)


def _parameters(priors: Priors | None) -> Parameters:
    merge_priors(dict.fromkeys(READERS), priors)
    try:
        return {key: parameters_of(key, prior) for key, prior in (priors or {}).items()}
    except UnsupportedModelError as error:
        raise ValueError(
            f"With several columns, each prior keeps its family, but {error}."
        ) from None


def _column(y: pd.Series, given: dict, parameters: Parameters) -> tuple[Inputs, Column]:
    """What cannot change in this column is left to the others. A change of correlation needs each
    column's own noise to change with it."""
    named, likelihood = _listed(given["vary"]), LIKELIHOODS.get(given["likelihood"])
    able = {"spread": not (likelihood and likelihood.has_link), "correlation": False}
    able["season"] = bool(np.size(given["seasonal"] or ()))
    own = [kind for kind in named + ["spread"] * ("correlation" in named) if able.get(kind, True)]
    coding = Coding(**{name: given.pop(name) for name in given.keys() & Coding.__annotations__})
    given["vary"] = own or ["level"]
    inputs = Inputs(y, **given, coding=coding)
    kinds = [kind for kind in inputs.kinds if own and kind != "spread"]
    kinds += ["correlation"] * ("correlation" in named) + ["spread"] * ("spread" in inputs.kinds)
    return inputs, inputs.as_column(kinds, parameters)


def read_columns(
    table: pd.DataFrame,
    arguments: Mapping[str, object],
    factors: int | None,
    priors: Priors | None,
    placement: Placement,
) -> tuple[pd.DataFrame, Draws, dict[str, list]]:
    """Return the columns that are modelled, and the model's data and coordinates."""
    if arguments["smoothing"] is not None:
        raise ValueError("smoothing is for a single series.")
    each = {k: by_column(k, v, table.columns, _DEFAULTS.get(k)) for k, v in arguments.items()}
    y, notes = without_idle_columns(table, 3)
    for note in notes:
        warn(note, DataWarning)
    parameters, inputs, columns = _parameters(priors), [], []
    for j in np.flatnonzero(table.columns.isin(y.columns)):
        try:
            pair = _column(table.iloc[:, j], {k: v[j] for k, v in each.items()}, parameters)
        except ValueError as error:
            raise ValueError(f"In column {table.columns[j]!r}: {error}") from error
        inputs.append(pair[0])
        columns.append(pair[1])
    found = {kind for column in columns for kind in column.design.kinds}
    if unable := {"spread", "season"} & {k for own in each["vary"] for k in _listed(own)} - found:
        raise ValueError(f"vary names {min(unable)!r}, which can change in none of the columns.")
    covariates = list(dict.fromkeys(name for own in inputs for name in own.coefficients[1:]))
    kinds = [kind for kind in kinds_in_order(covariates, True, True) if kind in found]
    if not kinds or ("level" in kinds and not all(each.design.kinds for each in columns)):
        raise ValueError("vary must name something that can change in each column.")
    columns = [
        each._replace(design=each.design.varying(each.design.kinds or ["level"]))
        for each in columns
    ]
    may_change = "correlation" in kinds
    if factors is None:
        factors = max(factors_needed(columns, may_change), may_change)
    elif not (isinstance(factors, int | np.integer) and may_change <= factors <= 2 * MOST_FACTORS):
        raise ValueError(
            f"factors must be a whole number from {may_change:d} to {2 * MOST_FACTORS}; "
            f"got {factors!r}."
        )
    data, coords = laid_out(JointProblem.of(columns, int(factors), kinds, placement))
    return y, data | _values(inputs), coords


def _values(inputs: list[Inputs]) -> Draws:
    def table(read: Callable[[Inputs], np.ndarray | pd.Series]) -> np.ndarray:
        return np.nan_to_num(np.column_stack([read(each) for each in inputs]))

    data = {
        "seen": table(lambda each: 1 * each.y.notna()),
        "recorded": table(lambda each: each.recorded),
        "modelled": table(lambda each: each.y),
        "is_logged": np.array([int(bool(each.coding.log)) for each in inputs]),
        "is_ranked": np.array([int(bool(each.coding.ranks)) for each in inputs]),
    }
    for name in {each.likelihood.size_name for each in inputs} - {""}:
        is_own = [each.likelihood.size_name == name for each in inputs]
        sizes = np.where(is_own, table(lambda each: each.size), 1)
        data[name] = sizes.astype(int) if name == "trials" else sizes
    return data
