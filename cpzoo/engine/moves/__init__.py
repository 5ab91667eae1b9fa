"""The moves of the changes and the coefficients."""
