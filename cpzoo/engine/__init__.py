"""The segmented regression on arrays, for short series and long.

`problem` turns data and options into arrays, `sampler` draws from their posterior, and `evidence`
weighs one problem against another. The modules that have a ``.pxd`` beside them, and the
likelihoods, are compiled by Cython when the package is built. They also run as plain Python.
"""

from pathlib import Path

from cpzoo.engine import build
from cpzoo.engine.stamp import COMPILED_FROM
from cpzoo.errors import CpzooWarning, warn

IS_COMPILED = COMPILED_FROM is not None


def warn_of_build() -> None:
    """Say so if the engine is slow because it is not compiled, and how to mend that."""
    if IS_COMPILED:
        return
    mend = (
        "Install a C compiler and Python's headers, and then install cpzoo again with pip's "
        "options --force-reinstall --no-cache-dir --no-deps."
    )
    if ((folder := Path(__file__).parents[2]) / "build_backend.py").exists():
        mend = (
            f"Python imported it from the checkout in {folder}, which hides any installed copy. "
            "Run `pip install -e .` there. If you have, install a C compiler and Python's headers, "
            "and run it again."
        )
    warn(
        f"cpzoo's engine is not compiled, so it runs some hundred times slower. {mend}",
        CpzooWarning,
    )


# A stale build would run other code than the files show, and might give other answers.
if IS_COMPILED and build.compiled_sources() and f"{COMPILED_FROM:015x}" != build.fingerprint():
    raise ImportError(
        "The sources in cpzoo/engine have changed since they were compiled. Build them again by "
        "running `pip install -e .` in the checkout."
    )
