"""Imports point down the list of packages, respect privacy, and need no particular order."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import cpzoo

ROOT = Path(cpzoo.__file__).parent
LAYERS = [
    *(
        "cli",
        "batch",
        "monitoring",
        "detection",
        "inference",
        "plots",
        "results",
        "models",
        "samplers",
    ),
    *("programs", "distributions", "kernels", "engine", "datasets", "tables", "data"),
]


def imports(layer):
    """Each file of a package with each name that it imports, other than for a type checker."""
    for path in (ROOT / layer).rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, f"{prefix}{alias.name}.") for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_from_above_or_from_anothers_private_modules(layer):
    banned = [f"cpzoo.{above}." for above in LAYERS[: LAYERS.index(layer)]]
    banned += [f"cpzoo.{other}._" for other in LAYERS if other != layer]
    banned += ["pymc", "pytensor", "pandas", "xarray"] if layer == "kernels" else []
    banned += ["pymc", "pytensor", "pandas", "xarray", "numba", "cpzoo.data"] * (layer == "engine")
    assert not [(path, name) for path, name in imports(layer) if name.startswith(tuple(banned))]


def test_importing_cpzoo_and_reading_a_table_do_not_load_pymc():
    code = "import sys, cpzoo as cz; cz.data.read_table; assert 'pymc' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
