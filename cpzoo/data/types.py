"""Names for the kinds of data that public functions take."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

#: One value per time. An index gives the labels, and NaN, None and pd.NA are missing values.
SeriesLike: TypeAlias = Union[Sequence, np.ndarray, pd.Series, pd.Categorical, "xr.DataArray"]
#: One row per time.
TableLike: TypeAlias = Union[SeriesLike, pd.DataFrame, Mapping[Hashable, SeriesLike]]  # noqa: UP007
#: As in `pm.sample`.
RandomSeed: TypeAlias = int | Sequence[int] | np.ndarray | np.random.Generator | None
#: What `json.dumps` takes.
Json: TypeAlias = Mapping[str, "Json"] | Sequence["Json"] | str | float | None
