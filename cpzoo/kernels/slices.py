"""Slice sampling along a line (Neal 2003)."""

from collections.abc import Callable

from cpzoo.kernels.jit import Rng


def slice_step(
    rng: Rng, density: Callable[[float], float], present: float, width: float
) -> tuple[float, float, int]:
    """From 0, whose log density is given: the next offset, its log density, and the tries it took.

    An interval of that width is laid at random around 0, and shrinks toward it at each miss.
    """
    height, low = present - rng.standard_exponential(), -width * rng.random()
    high = low + width
    for tries in range(1, 100):
        offset = low + (high - low) * rng.random()
        if height < (value := density(offset)) < float("inf"):
            return offset, value, tries
        low, high = (offset, high) if offset < 0 else (low, offset)
    return 0.0, present, tries
