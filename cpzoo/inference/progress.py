"""A progress bar on standard error."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def progress_bar(show: bool) -> Progress:
    """A bar that clears itself when done, and that a log file never sees."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    visible = bool(show) and (console.is_terminal or console.is_jupyter)
    return Progress(*columns, console=console, transient=True, disable=not visible)
