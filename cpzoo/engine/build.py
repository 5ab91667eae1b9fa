"""Which of the engine's modules are compiled, and a fingerprint of their sources.

The build reads this file before anything is installed, so it imports only the standard library.
"""

import hashlib
from pathlib import Path

_ROOT = Path(__file__).resolve().parent


def compiled_sources() -> list[Path]:
    """Return the likelihoods, and each module that has C declarations in a ``.pxd`` beside it."""
    declared = {path.with_suffix(".py") for path in _ROOT.rglob("*.pxd")}
    likelihoods = set(_ROOT.glob("likelihoods/[!_]*.py"))
    return sorted((declared | likelihoods) - {_ROOT / "numeric.py"})


def fingerprint() -> str:
    """Return 15 hexadecimal digits that change with any of the compiled sources."""
    digest = hashlib.sha256()
    for path in [*compiled_sources(), *sorted(_ROOT.rglob("*.pxd"))]:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:15]
