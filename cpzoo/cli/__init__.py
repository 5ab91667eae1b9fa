"""The ``cpzoo`` command."""

from cpzoo.cli.flags import as_program, main

__all__ = ["as_program", "main"]
