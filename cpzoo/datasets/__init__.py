"""Real series to try the models on: ``cz.datasets.load("coal")``."""

from cpzoo.datasets.catalogue import describe, load, names

__all__ = ["describe", "load", "names"]
