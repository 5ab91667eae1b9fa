"""Fetch a pinned source file once, check it and cache it."""

import os
from pathlib import Path
from typing import NamedTuple

HOST = "https://raw.githubusercontent.com"
_INSTEAD = "set CPZOO_DATA to a folder that holds the tidy CSV files"
NEEDS_EXTRA = (
    "Downloading a data set needs pooch and rdata: install cpzoo with its 'data' extra "
    f"(pip install -e '.[data]' in its checkout), or {_INSTEAD}."
)


class Source(NamedTuple):
    repository: str
    commit: str
    path: str
    sha256: str


def fetch(source: Source) -> Path:
    """The cached copy of a source file. ``CPZOO_CACHE`` overrides the cache folder."""
    try:
        import pooch
    except ImportError as error:
        raise ImportError(NEEDS_EXTRA) from error

    url = f"{HOST}/{source.repository}/{source.commit}/{source.path}"
    cache = Path(os.environ.get("CPZOO_CACHE") or pooch.os_cache("cpzoo"))
    name = Path(source.path).name
    try:
        return Path(pooch.retrieve(url, f"sha256:{source.sha256}", fname=name, path=cache))
    except ValueError as error:
        raise OSError(
            f"{url} does not match its checksum and was discarded. Try again, or {_INSTEAD}."
        ) from error
    except OSError as error:
        raise OSError(
            f"Could not download {url} ({type(error).__name__}). Connect to the internet once, "
            f"or copy that file into {cache}, or {_INSTEAD}."
        ) from error
