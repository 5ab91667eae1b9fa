"""Samplers for ordered categories whose probit level jumps at changepoints."""
