"""A progress bar on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from cpzoo.kernels.segmentation import Segmentation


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


@contextmanager
def reporting(segmentations: list["Segmentation"], show: bool) -> Iterator[None]:
    """Show the progress of a pass of each recursion, if they will take a while."""
    with progress_bar(show and segmentations[0].n > 5000) as bar:
        task = bar.add_task("Summing over all placements", total=len(segmentations))
        for segmentation in segmentations:
            segmentation.report = partial(bar.advance, task)
        try:
            yield
        finally:
            for segmentation in segmentations:
                segmentation.report = None
