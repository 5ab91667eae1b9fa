"""Compiles the engine when the package is built. All else is in pyproject.toml.

The system's C compiler is used if it works, and otherwise the one in the package ziglang, which
``build_backend.py`` asks for. If neither does, the package is installed uncompiled.

CPZOO_CHECKED=1 builds with every index checked, and CPZOO_UNCOMPILED=1 compiles nothing.
"""

import os
import runpy
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

BUILD = runpy.run_path("cpzoo/engine/build.py")
BACKEND = runpy.run_path("build_backend.py")
SHARED = "cpzoo.engine._shared"
CHECKED = bool(os.environ.get("CPZOO_CHECKED"))
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
}
#: Sums may be reordered, so that loops are vectorized. Infinities and NaN keep their meaning.
FLAGS = ["-O3", "-g0", "-w", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"]
FLAGS += ["-fassociative-math"]


class BuildEngine(build_ext):
    """Compiles every module of the engine, or else none, since they call each other's C code."""

    def run(self) -> None:
        if os.environ.get("CPZOO_UNCOMPILED"):
            self.remove_outputs()
            return
        os.environ.update(BACKEND["compiler_environment"]())
        self.force, self.parallel = True, self.parallel or os.cpu_count()
        try:
            self.translate()
            super().run()
        except (BaseError, CCompilerError, OSError) as error:
            print(f"cpzoo's engine could not be compiled, so it is slow: {error}", file=sys.stderr)
            self.remove_outputs()

    def translate(self) -> None:
        """Write the C files. A module without a .pxd has its types in its annotations."""
        from Cython.Build import cythonize

        folder = Path(self.build_temp, "c")
        folder.mkdir(parents=True, exist_ok=True)
        for is_declared in (True, False):
            own = [each for each in self.extensions if bool(each.depends) == is_declared]
            for each in own:
                if each.name == SHARED:
                    each.sources = [str(folder / "_shared.c")]
            translated = cythonize(
                own,
                build_dir=str(folder),
                nthreads=self.parallel if sys.platform == "linux" else 0,
                quiet=True,
                force=self.force,
                compiler_directives=DIRECTIVES | {"annotation_typing": not is_declared},
                shared_utility_qualified_name=SHARED,
            )
            sources = {each.name: each.sources for each in translated}
            for each in own:
                each.sources = sources[each.name]

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            extension.extra_compile_args = FLAGS
        extension.define_macros = [("CPZOO_SOURCES", f"0x{BUILD['fingerprint']()}ULL")]
        super().build_extension(extension)

    def remove_outputs(self) -> None:
        for extension in self.extensions:
            name = self.get_ext_filename(extension.name)
            for path in (Path(self.build_lib, name), Path(name)):
                path.unlink(missing_ok=True)
        self.extensions = []


def extensions() -> list[Extension]:
    found = [Extension(SHARED, [])]
    for source in BUILD["compiled_sources"]():
        path = source.relative_to(Path.cwd().resolve())
        declarations = [each.as_posix() for each in [path.with_suffix(".pxd")] if each.exists()]
        name = ".".join(path.with_suffix("").parts)
        found.append(Extension(name, [path.as_posix()], depends=declarations))
    return found


if __name__ == "__main__":
    setup(
        ext_modules=extensions(),
        cmdclass={"build_ext": BuildEngine},
    )
