"""The ``cpzoo`` command."""

from cpzoo.cli.flags import main

__all__ = ["main"]
