"""Summaries, comparisons, forecasts and storage. They read posteriors, and never sample them."""
