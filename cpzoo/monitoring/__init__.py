"""Watching a series as its values arrive."""
