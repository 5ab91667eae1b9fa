"""Changes that fall among missing values, where the data cannot place them."""

import numpy as np
import pandas as pd

from cpzoo.arrays import runs_of

_SHORTEST = 3


class Gaps:
    """The runs of missing values in a series."""

    def __init__(self, y: pd.Series) -> None:
        missing = pd.isna(y.to_numpy()).reshape(len(y), -1).all(axis=1)
        missing = missing & ~missing.all()  # a summary that cannot see the data has no gaps in them
        starts, stops = runs_of(missing)
        is_long = stops - starts >= _SHORTEST
        self._starts, self._stops = starts[is_long], stops[is_long]

    def holding(self, lower: int, upper: int) -> tuple[int, int] | None:
        """The start and stop of the run that holds most of the positions from lower to upper."""
        held = np.minimum(self._stops, upper) - np.maximum(self._starts, lower) + 1
        if not (2 * held > upper - lower + 1).any():
            return None
        return int(self._starts[held.argmax()]), int(self._stops[held.argmax()])
