"""MkDocs hooks that put the notebooks in the manual."""

import json
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig


def on_config(config: MkDocsConfig) -> None:
    """List each notebook under its own title."""
    section = next(entry["Case studies"] for entry in config.nav if "Case studies" in entry)
    paths = Path(config.docs_dir).glob("case_studies/[0-9]*.ipynb")
    for path in sorted(paths, key=lambda path: int(path.name.split("_")[0])):
        title = json.loads(path.read_text("utf-8"))["cells"][0]["source"][0].strip("# \n")
        section.append({title: f"case_studies/{path.name}"})


def on_page_content(html: str, **_: object) -> str:
    """A notebook's link to another notebook leads to that one's page."""
    return re.sub(r'href="(\w+)\.ipynb"', r'href="../\1/"', html)
