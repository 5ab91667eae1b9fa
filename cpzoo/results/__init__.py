"""Summaries, plots and criteria. This package reads posteriors and never samples them."""
