"""Digests of all that a series' result depends on, which tell whether a stored row still holds."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd


def _bytes_of(item: object, depth: int = 8) -> Iterator[bytes]:
    """Equal data give equal bytes in any process."""
    if isinstance(item, np.generic) or (isinstance(item, np.ndarray) and not item.ndim):
        item = item.item()
    if hasattr(item, "to_pandas") and getattr(item, "ndim", 1) in (1, 2):
        item = item.to_pandas()
    parts: list[object] = []
    if isinstance(item, pd.DataFrame):
        parts = [item.index, *(column for _, column in item.items())]
    elif isinstance(item, pd.Series):
        parts = [item.name, item.index, item.array]
    elif isinstance(item, pd.Categorical):
        parts = [item.categories, item.ordered, item.codes]
    elif isinstance(item, pd.Index | pd.api.extensions.ExtensionArray):
        parts = [
            str(item.dtype),
            getattr(item, "asi8", None) if hasattr(item, "asi8") else np.asarray(item),
        ]
    elif isinstance(item, np.ma.MaskedArray):
        parts = [item.data, item.mask]
    elif isinstance(item, np.ndarray):
        yield f"{item.dtype} {item.shape}".encode()
        yield repr(item.tolist()).encode() if item.dtype == object else item.tobytes()
    elif isinstance(item, partial):
        parts = [item.func, item.args, item.keywords]
    elif isinstance(item, Mapping):
        parts = [(key, item[key]) for key in sorted(item, key=str)]
    elif isinstance(item, list | tuple | set | frozenset):
        parts = sorted(item, key=repr) if isinstance(item, set | frozenset) else list(item)
    elif callable(item) and hasattr(item, "__qualname__"):
        owner = getattr(item, "__self__", None)
        parts = [
            getattr(item, "__module__", ""),
            item.__qualname__,
            getattr(owner, "__dict__", None),
        ]
    elif callable(item):
        parts = [type(item), getattr(item, "__dict__", None)]
    elif hasattr(item, "__array__"):
        parts = [np.asarray(item)]
    else:
        yield repr(item).encode(errors="backslashreplace")
    for part in parts if depth else ():
        yield from (b"(", *_bytes_of(part, depth - 1), b")")


def key_of(*parts: object) -> str:
    digest = hashlib.sha256()
    for piece in _bytes_of(parts, 12):
        digest.update(piece)
    return digest.hexdigest()[:16]


def seed_of(random_seed: object, name: object) -> int:
    seed = random_seed.item() if isinstance(random_seed, np.generic) else random_seed
    return int(hashlib.sha256(f"{seed!r}{str(name)!r}".encode()).hexdigest()[:16], 16)
