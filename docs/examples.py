"""Run the examples in the README and the manual, and write their results into the pages:
``python docs/examples.py [PAGE ...]``.

A page asks for results in three ways.

- After a ``python`` block, ``<!-- result: what the figure shows -->`` and ``<!-- end -->`` enclose
  what the block prints and draws. A page's blocks share their variables.
- In a ``console`` block, the line that starts with ``$ cpzoo`` is run, and the rest is replaced.
- ``<!-- gallery: NAME -->`` and ``<!-- end -->`` enclose that model of ``tests/gallery.py``.
"""

import ast
import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
PYTHON = re.compile(
    r"(```python\n(?P<code>.*?)```\n)"
    r"(?:\n(?P<marker><!-- result(?:: (?P<alt>[^\n]*))? -->)\n.*?<!-- end -->\n)?",
    re.DOTALL,
)
CONSOLE = re.compile(r"(```console\n\$ cpzoo (?P<flags>[^\n]*)\n).*?```", re.DOTALL)
PROGRESS = re.compile(r"\s*Progress .*\n(?:.*[─━].*\n)+\s*")
GALLERY = re.compile(r"(<!-- gallery: (?P<name>\w+) -->\n).*?<!-- end -->", re.DOTALL)


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def with_gallery_models(text: str) -> str:
    source = (ROOT / "tests/gallery.py").read_text("utf-8")
    cases = {
        node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)
    }

    def model(match: re.Match) -> str:
        block = next(node for node in cases[match["name"]].body if isinstance(node, ast.With))
        lines = source.splitlines()[block.lineno - 1 : block.end_lineno]
        code = textwrap.dedent("\n".join(lines))
        return f"{match[1]}```py\n{code}\n```\n<!-- end -->"

    return GALLERY.sub(model, text)


def with_command_output(text: str) -> str:
    def output(match: re.Match) -> str:
        command = [sys.executable, "-m", "cpzoo", *shlex.split(match["flags"])]
        done = subprocess.run(command, check=True, capture_output=True, encoding="utf-8")
        return f"{match[1]}{done.stdout}```"

    return CONSOLE.sub(output, text)


def save(figure: Figure, path: Path, with_thumbnail: bool) -> None:
    """The thumbnail is the first panel alone, for the page on choosing a model."""
    figure.savefig(path, dpi=80)
    if with_thumbnail:
        panel = figure.axes[0].get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        if legend := figure.axes[0].get_legend():
            legend.remove()
        figure.set_layout_engine("none")
        figure.savefig(path.with_stem(f"{path.stem}-small"), dpi=50, bbox_inches=panel)


def with_python_results(text: str, page: Path, images: Path) -> str:
    variables: dict[str, object] = {}
    drawn: list[Path] = []

    def result(match: re.Match) -> str:
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
            exec(match["code"], variables)
        figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
        pyplot.close("all")
        if not match["marker"]:
            return match[1]
        ours = (w for w in caught if w.category.__module__.startswith("cpzoo"))
        lines = [textwrap.fill(f"{w.category.__name__}: {w.message}", 100) for w in ours]
        lines += [line.rstrip() for line in PROGRESS.sub("", printed.getvalue()).splitlines()]
        parts = ["```text\n" + "\n".join(lines) + "\n```"] if lines else []
        for figure in figures:
            path = images / f"{page.stem.lower()}{f'-{len(drawn) + 1}' * bool(drawn)}.png"
            save(figure, path, with_thumbnail=page.parent.name == "models" and not drawn)
            drawn.append(path)
            parts.append(
                f"![{match['alt']}]({Path(os.path.relpath(path, page.parent)).as_posix()})"
            )
        return "\n".join([match[1], match["marker"], "\n\n".join(parts), "", "<!-- end -->\n"])

    return PYTHON.sub(result, text)


def refresh(page: Path) -> None:
    text = with_command_output(with_gallery_models(page.read_text("utf-8")))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = with_python_results(text, page, ROOT / "docs/images")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        print(each.relative_to(ROOT), flush=True)
        refresh(each)
