"""Figures of results and forecasts."""
