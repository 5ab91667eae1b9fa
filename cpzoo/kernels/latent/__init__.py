"""Samplers for Poisson counts whose log rate is a regression plus a switching AR(1)."""
