"""Input: checked series, covariate builders, the table reader and the data sets."""

from cpzoo.data.covariates import seasonal, trend

__all__ = ["seasonal", "trend"]
