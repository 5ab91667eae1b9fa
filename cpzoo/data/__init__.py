"""Input: checked series, covariate builders, the table reader and the data sets."""

from cpzoo.data.calendar import count_events
from cpzoo.data.covariates import seasonal, trend
from cpzoo.data.storms import read_hurdat2
from cpzoo.data.table import read_table

__all__ = ["count_events", "read_hurdat2", "read_table", "seasonal", "trend"]
