"""The library's own errors and warnings."""

import contextlib
import sys
import warnings
from pathlib import Path


class UnsupportedModelError(ValueError):
    """A sampler or shortcut was given a model that it is not valid for."""


class CpzooWarning(UserWarning):
    """Base class of every warning that cpzoo raises."""


class ConvergenceWarning(CpzooWarning):
    """The draws may not represent the posterior."""


class CapWarning(CpzooWarning):
    """The data seem to want more changes than the model allows."""


class DataWarning(CpzooWarning):
    """The data go against an assumption of the model."""


def warn(message: str, category: type[CpzooWarning]) -> None:
    """Warn, pointing at the first caller outside the library."""
    package = Path(__file__).parent
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__", "").startswith("cpzoo.")  # a dataclass's own __init__
        or frame.f_globals is vars(contextlib)  # a decorator of ours
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
