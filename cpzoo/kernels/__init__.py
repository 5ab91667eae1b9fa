"""Numba functions on plain arrays. Nothing here knows of PyMC, pandas or xarray."""
