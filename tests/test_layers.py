"""Imports point down the list of layers, and kernels know only arrays."""

import ast
from pathlib import Path

import pytest

import cpzoo

LAYERS = ["inference", "results", "models", "samplers", "distributions", "kernels", "data"]


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_from_above(layer):
    banned = [f"cpzoo.{above}" for above in ["cli", "command", *LAYERS[: LAYERS.index(layer)]]]
    banned += ["pymc", "pytensor", "pandas", "xarray"] if layer == "kernels" else []
    for path in (Path(cpzoo.__file__).parent / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    assert not (prefix + alias.name).startswith(tuple(banned)), path
