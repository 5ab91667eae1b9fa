"""Input: checked series, covariate builders, the table reader and the data sets."""

from cpzoo.data.covariates import seasonal, trend
from cpzoo.data.storms import read_hurdat2

__all__ = ["read_hurdat2", "seasonal", "trend"]
