"""Subjects whose lines and knots are drawn around a population's."""
