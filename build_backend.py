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


def _has_compiler() -> bool:
    """Return whether the usual compiler can make a program. On Windows, setuptools finds out."""
    if sys.platform == "win32":
        return True
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text("#include <math.h>\nint main(void) { return 0; }\n")
        try:
            return not subprocess.run(
                [*command, "probe.c"], cwd=folder, capture_output=True
            ).returncode
        except OSError:
            return False


def compiler_environment() -> dict[str, str]:
    """Return the variables that make setuptools use the compiler in ziglang, if it is needed."""
    if _has_compiler() or importlib.util.find_spec("ziglang") is None:
        return {}
    # Zig compiles for this very processor unless it is told not to, and a wheel may travel.
    compiler = f"{shlex.quote(sys.executable)} -m ziglang cc -mcpu=baseline"
    undefined = " -undefined dynamic_lookup" if sys.platform == "darwin" else ""
    return {"CC": compiler, "LDSHARED": f"{compiler} -shared{undefined}"}


def _can_fetch(package: str) -> bool:
    """A requirement that cannot be met would stop the install, so pip is asked first, outside the
    build's isolation. Where there is no pip to ask, the installer is left to try."""
    outside = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "-m", "pip", "index", "versions", "--only-binary=:all:", package]
    done = subprocess.run(command, env=outside, capture_output=True, text=True)
    return done.returncode == 0 or "No module named pip" in done.stderr


def _compiler_requirements() -> list[str]:
    is_needed = not (os.environ.get("CPZOO_UNCOMPILED") or _has_compiler())
    return ["ziglang"] if is_needed and _can_fetch("ziglang") else []


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    return build_meta.get_requires_for_build_wheel(config_settings) + _compiler_requirements()


def get_requires_for_build_editable(config_settings: dict | None = None) -> list[str]:
    return build_meta.get_requires_for_build_editable(config_settings) + _compiler_requirements()
