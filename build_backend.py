"""Setuptools' build backend, which also fetches a C compiler if the system has none that works."""

import importlib.util
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

ZIG = "ziglang>=0.13"


def has_compiler() -> bool:
    """Return whether the usual compiler can compile a file. On Windows, setuptools finds out."""
    if sys.platform == "win32" or os.environ.get("CPZOO_UNCOMPILED"):
        return True
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text("#include <math.h>\nint main(void) { return 0; }\n")
        try:
            done = subprocess.run(
                [*command, "probe.c"], cwd=folder, capture_output=True, check=False
            )
        except OSError:
            return False
    return done.returncode == 0


def needs_zig() -> bool:
    return not has_compiler() and importlib.util.find_spec("ziglang") is not None


def zig_environment() -> dict[str, str]:
    """Zig compiles for this very processor unless told not to, and a wheel may travel."""
    compiler = f"{shlex.quote(sys.executable)} -m ziglang cc -mcpu=baseline"
    undefined = " -undefined dynamic_lookup" if sys.platform == "darwin" else ""
    return {"CC": compiler, "LDSHARED": f"{compiler} -shared{undefined}"}


def _compiler_requirements() -> list[str]:
    """A requirement that cannot be met would stop the install, so pip is asked about it first."""
    if has_compiler():
        return []
    return [ZIG]


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    return build_meta.get_requires_for_build_wheel(config_settings) + _compiler_requirements()


def get_requires_for_build_editable(config_settings: dict | None = None) -> list[str]:
    return build_meta.get_requires_for_build_editable(config_settings) + _compiler_requirements()
