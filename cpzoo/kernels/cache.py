"""Keeping compiled kernels on disk.

Numba's own cache checks only a kernel's own file, although the machine code includes all that the
kernel calls, and pip leaves that cache behind when it upgrades. So ours is a folder named by a
digest of every kernel's source. Each compiled signature is one file, written whole and then
renamed, so processes that compile at the same time cannot mix their results.
"""

import hashlib
import os
import pickle
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np
import platformdirs
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from cpzoo.engine import placements

_SOURCES = Path(__file__).parent
#: An installation that has not run for this many seconds no longer keeps its kernels.
_UNUSED = 30 * 24 * 3600
_LENGTH = 16


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_LENGTH]


def _folder() -> Path:
    paths = [*sorted(_SOURCES.rglob("*.py")), Path(placements.__file__)]  # kernels take its tuple
    sources = [path.read_bytes() for path in paths]
    tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    for_numba = numba.config.CACHE_DIR and Path(numba.config.CACHE_DIR, "cpzoo")
    root = os.environ.get("CPZOO_CACHE") or for_numba or platformdirs.user_cache_dir("cpzoo")
    return Path(root, "kernels", _digest(sources, tools)).absolute()


FOLDER = _folder()


@cache
def _claim_and_prune() -> None:
    """Mark the folder as used by this installation, and delete the folders that none uses."""
    mark = f"used-by-{_digest(str(_SOURCES), sys.prefix)}"
    with suppress(OSError):
        FOLDER.mkdir(parents=True, exist_ok=True)
        (FOLDER / mark).touch()
        for other in set(FOLDER.parent.glob("[0-9a-f]" * _LENGTH)) - {FOLDER}:
            (other / mark).unlink(missing_ok=True)
            if all(time.time() - m.stat().st_mtime > _UNUSED for m in other.glob("used-by-*")):
                shutil.rmtree(other, ignore_errors=True)


@cache
def _announce() -> None:
    if (sys.__stderr__ and sys.__stderr__.isatty()) or "ipykernel" in sys.modules:
        kept = "Later runs reuse the result."
        if not os.access(FOLDER, os.W_OK):
            kept = "Set CPZOO_CACHE to a writable folder, or every run will."
        print(f"cpzoo is compiling its samplers, for up to a minute. {kept}", file=sys.stderr)


class KernelCache(NullCache):
    """One kernel's cache. Where it cannot be read or written, the kernel compiles in memory."""

    def __init__(self, function: Callable) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: tuple, context: BaseContext) -> Path:
        return (
            FOLDER / f"{_digest(self._name, str(signature), context.codegen().magic_tuple())}.nbc"
        )

    def load_overload(self, sig: tuple, target_context: BaseContext) -> CompileResult | None:
        _claim_and_prune()
        target_context.refresh()
        with suppress(OSError):
            stored = self._path(sig, target_context).read_bytes()
            checksum, content = stored[:32], stored[32:]
            if hashlib.sha256(content).digest() == checksum:
                signature, parts = pickle.loads(content)
                if signature == sig:  # two types can print alike
                    return CompileResult._rebuild(target_context, *parts)
        _announce()
        return None

    def save_overload(self, sig: tuple, cres: CompileResult) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses in this process
            return
        content, temporary = dumps((sig, cres._reduce())), FOLDER / f"{uuid.uuid4().hex}.part"
        with suppress(OSError):
            FOLDER.mkdir(parents=True, exist_ok=True)
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                temporary.replace(self._path(sig, cres.target_context))
            finally:
                temporary.unlink(missing_ok=True)
