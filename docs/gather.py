"""Gather the manual's pages in build/manual for Zensical: ``python docs/gather.py``.

Zensical reads no notebooks, so each case study becomes a page here, from its stored output.
"""

import base64
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


def relinked(markdown: str) -> str:
    """A link to a notebook leads to that one's page."""
    return re.sub(r"\]\((\w+)\.ipynb\)", r"](\1.md)", markdown)


def fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"


def shown(output: dict[str, Any], image: Path) -> str:
    """One output of a cell as Markdown. A figure is written to ``image``."""
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        image.write_bytes(base64.b64decode(data["image/png"]))
        return f"![The figure that the code above draws]({image.name})"
    if 'class="dataframe"' in data.get("text/html", ""):
        # The theme styles only tables that have no class.
        html = re.sub(r"(?s)<style.*?</style>", "", data["text/html"])
        return re.sub(r"<table[^>]*>", "<table>", html)
    return fenced(data.get("text/plain") or "".join(output["text"]), "text")


def blocks(notebook: Path, folder: Path) -> Iterator[str]:
    for i, cell in enumerate(json.loads(notebook.read_text("utf-8"))["cells"]):
        source = "".join(cell["source"])
        yield fenced(source, "python") if cell["cell_type"] == "code" else relinked(source)
        for j, output in enumerate(cell.get("outputs", [])):
            yield shown(output, folder / f"{notebook.stem}-{i}-{j}.png")


def gather(target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    left_out = shutil.ignore_patterns("*.py", "__pycache__", "case_studies")
    shutil.copytree(ROOT / "docs", target, ignore=left_out)
    source, folder = ROOT / "case_studies", target / "case_studies"
    folder.mkdir()
    (folder / "README.md").write_text(relinked((source / "README.md").read_text("utf-8")), "utf-8")
    for notebook in source.glob("[0-9]*.ipynb"):
        page = "\n\n".join(blocks(notebook, folder)) + "\n"
        (folder / f"{notebook.stem}.md").write_text(page, "utf-8")


if __name__ == "__main__":
    gather(ROOT / "build" / "manual")
