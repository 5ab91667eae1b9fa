"""The labels of the values that reach a monitor: each must be new, and later than the last."""

import numpy as np
import pandas as pd

from cpzoo.data.calendar import following, step_of
from cpzoo.data.labels import as_times, is_ordered, label_text, written_like
from cpzoo.errors import DataWarning, warn

_ONLY_THE_LATER = "Pass only the later ones: values[values.index > watch.last_label]."


def continued(old: pd.Index, seen: int, size: int) -> pd.Index:
    """Labels for values that have none: the calendar's next, or else their positions."""
    times = as_times(old)
    if step_of(times) is None:
        return pd.RangeIndex(seen, seen + size)
    return written_like(old, following(times, size))


def refuse_a_restart(old: pd.Index, seen: int, new: pd.Index) -> None:
    """Positions from 0 are pandas' default labels, so they may be those of a batch of new values.
    But a batch that is long enough could also be the whole series over again."""
    if len(new) >= seen and old[-1] == seen - 1:
        raise ValueError(
            f"values is labelled 0 to {len(new) - 1}, and the monitor has seen 0 to {seen - 1}. "
            f"{_ONLY_THE_LATER} If they are all new, pass values.to_numpy()."
        )


def check_sequel(old: pd.Index, seen: int, new: pd.Index, counts_steps: bool) -> None:
    """``old`` holds the latest labels of the ``seen`` values so far."""
    before, after = as_times(old), as_times(new)
    if is_ordered(after) and not after.is_monotonic_increasing:
        raise ValueError("values goes back in time; sort it with .sort_index().")
    try:
        behind = is_ordered(before) and is_ordered(after) and not after[0] > before[-1]
    except TypeError:
        if old[-1] == seen - 1:  # a history without labels may be followed by any
            return
        raise ValueError(
            f"values has labels such as {new[0]!r}, which cannot follow {old[-1]!r}."
        ) from None
    if behind or new[0] in old:
        raise ValueError(
            f"values starts at {label_text(new[0])}, but the monitor has seen up to "
            f"{label_text(old[-1])}. {_ONLY_THE_LATER}"
        )
    if counts_steps and is_ordered(after) and step_of(before) is not None:
        _warn_of_skips(following(before, len(after)), after)


def _warn_of_skips(expected: pd.Index, found: pd.Index) -> None:
    wrong = ~np.isclose(expected, found, 1e-9) if found.dtype.kind == "f" else expected != found
    if wrong.any():
        first = int(np.argmax(wrong))
        warn(
            f"The next time should be {label_text(expected[first])}, but is "
            f"{label_text(found[first])}. This model takes its steps to be equal, so pass NaN "
            "for each time that has no value.",
            DataWarning,
        )
