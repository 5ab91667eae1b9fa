"""Checks of the arguments that several functions share."""

from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

METHODS = ("auto", "paper")


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_counts(**counts: object) -> None:
    for name, value in counts.items():
        least = 0 if name == "tune" else 1
        if value is not None and not (isinstance(value, Integral) and int(value) >= least):
            raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}; got {method!r}.")


def uniform_number(changepoints: object) -> np.ndarray:
    """The probability of 0, 1, ... changes, from an integer or a pair (fewest, most)."""
    pair = (changepoints, changepoints) if is_whole(changepoints) else changepoints
    if not (
        isinstance(pair, tuple | list)
        and len(pair) == 2
        and all(map(is_whole, pair))
        and 0 <= pair[0] <= pair[1]
    ):
        raise ValueError(
            "changepoints must be a number of changes, such as 1, or a pair (fewest, most), "
            f"such as (0, 1); got {changepoints!r}."
        )
    return (np.arange(pair[1] + 1) >= pair[0]) / (pair[1] - pair[0] + 1)


def check_wanted(min_effect: object, direction: object) -> None:
    if min_effect is not None and not (
        isinstance(min_effect, Real) and 0 <= float(min_effect) < np.inf
    ):
        raise ValueError(f"min_effect must be a share, such as 0.05 for 5%; got {min_effect!r}.")
    if direction not in (None, "up", "down"):
        raise ValueError(f'direction must be "up" or "down"; got {direction!r}.')
