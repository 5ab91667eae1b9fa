"""Writing the command's files and its standard output, so that no failure loses the rest."""

import errno
import io
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace as Options

from cpzoo.data.files import check_writable, is_stream

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_paths(options: Options) -> None:
    """Before any analysis."""
    if getattr(options, "plot", None) and options.plot.suffix.lower() not in _FIGURES:
        raise ValueError(f"--plot must end in one of {', '.join(_FIGURES)}.")
    seen = {"the input file": Path(options.file)} if options.file not in (None, "-") else {}
    for flag in ("plot", "save", "output", "report", "state"):
        if (path := getattr(options, flag, None)) is None:
            continue
        try:
            check_writable(path)
        except OSError as error:
            raise ValueError(f"--{flag}: {error}") from None
        for name, other in seen.items():
            same = (
                path.samefile(other)
                if path.exists() and other.exists()
                else path.resolve() == other.resolve()
            )
            if same and not is_stream(path):
                raise ValueError(f"--{flag} would overwrite {name}.")
        seen[f"the file of --{flag}"] = path


def escape_what_cannot_be_printed() -> None:
    """Redirected output on Windows has a code page that lacks most characters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def show(text: str, error: bool = False) -> None:
    """Print, and say nothing more if nobody is reading."""
    if (stream := sys.stderr if error else sys.stdout) is None:
        return
    try:
        print(text, file=stream, flush=True)
    except OSError as failure:
        with suppress(OSError):  # or Python tries to flush it again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not (error or isinstance(failure, BrokenPipeError) or failure.errno == errno.EINVAL):
            raise


def deliver(answer: str | None, writers: Sequence[Callable[[], None]]) -> None:
    """The files come first, since a pager may keep standard output waiting. The first error is
    raised only when everything else has been tried."""
    errors = []
    for write in [*writers, *[lambda: show(str(answer))] * (answer is not None)]:
        try:
            write()
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]
