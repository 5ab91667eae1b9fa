"""Checked series, their labels, and covariates."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from cpzoo.data.calendar import count_events
from cpzoo.data.covariates import seasonal, trend

if TYPE_CHECKING:
    from cpzoo.datasets.storms import read_hurdat2
    from cpzoo.tables.table import read_table

__all__ = ["count_events", "read_hurdat2", "read_table", "seasonal", "trend"]

#: The readers are public here, but their packages build on this one, so they load on first use.
_READERS = {"read_hurdat2": "cpzoo.datasets.storms", "read_table": "cpzoo.tables.table"}


def __getattr__(name: str) -> Callable:
    if name not in _READERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_READERS[name]), name)


def __dir__() -> list[str]:
    return __all__
