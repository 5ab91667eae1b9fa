"""The command's reader, without the analysis."""

import shlex
import warnings
from types import SimpleNamespace

from cpzoo.cli.flags import detect
from cpzoo.cli.reading import Reader


def read(path, flags=""):
    """The first series, the record of what was read, and the warnings as one text."""
    options = SimpleNamespace(**detect.make_context("", [str(path), *shlex.split(flags)]).params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reader = Reader(options)
        series = list(reader.by_group().values()) if options.by else [reader.arguments()]
    return series[0]["y"], reader.read(series), " ".join(str(w.message) for w in caught)
