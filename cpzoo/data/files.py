"""Writing a file all at once, or not at all."""

import errno
import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_FULL = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))


def is_stream(path: str | os.PathLike) -> bool:
    """Whether it is a pipe or a device, which can be written to but must never be replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.part")


def remove_leftovers(target: Path) -> None:
    """Remove what writers that were killed left beside a file. None may be at work."""
    if len(target.name) < 50:  # or another file's could have such a name
        for path in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.part"):
            path.unlink(missing_ok=True)


def cannot_write(path: str | os.PathLike, error: OSError) -> OSError:
    """The same error, as a sentence that names the path."""
    cause = error.strerror or str(error)
    named = type(error)(f"Cannot write {path}: {cause[0].lower()}{cause[1:]}.")
    named.errno = error.errno
    return named


def check_writable(path: str | os.PathLike) -> None:
    """Raise an OSError that names the path, unless `replacing` could write it, given room."""
    try:
        target = Path(path).resolve()
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        if is_stream(path):
            return
        if not target.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, f"there is no folder {target.parent}")
        with suppress(FileNotFoundError):
            target.stat()  # fails if the name is too long
        (trial := _beside(target)).touch()
        trial.unlink()
    except OSError as error:
        if error.errno not in _FULL:  # there may be room by then, and the work is not in vain
            raise cannot_write(path, error) from None


@contextmanager
def replacing(path: str | os.PathLike) -> Iterator[Path]:
    """A temporary path, which takes the target's place and its permissions if the block
    succeeds."""
    check_writable(path)
    try:
        yield from (_streamed if is_stream(path) else _renamed)(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def _streamed(path: str | os.PathLike) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield (temporary := Path(folder, "output"))
        with temporary.open("rb") as source, open(path, "wb") as sink:
            shutil.copyfileobj(source, sink)


def _renamed(path: str | os.PathLike) -> Iterator[Path]:
    target = Path(path).resolve()
    temporary, old = _beside(target), target.stat() if target.exists() else None
    try:
        temporary.touch(0o600 if old else 0o666)  # a private file stays private meanwhile
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if old:
            with suppress(OSError, AttributeError):  # only root can, and not on Windows
                os.chown(temporary, -1, old.st_gid)
                os.chown(temporary, old.st_uid, -1)
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
