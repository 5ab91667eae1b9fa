"""The stored notebooks are whole. Running them is the job of ``python -m case_studies``."""

import json
import re
import runpy
from pathlib import Path

import pytest

from cpzoo.datasets.catalogue import CATALOGUE

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "case_studies").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_small_and_run_from_top_to_bottom(path):
    text = path.read_text("utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert "error" not in {output["output_type"] for output in outputs}
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not re.search(r"site-packages|ipykernel_\d", text)
    assert len(text) < 600_000


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_declares_whether_it_downloads(path):
    text = path.read_text("utf-8")
    names = re.findall(r'datasets\.load\(\\"(\w+)', text)
    declared = json.loads(text)["metadata"].get("cpzoo", {}).get("downloads", False)
    assert declared == any(not CATALOGUE[name].bundled for name in names)


def test_the_manual_gathers_each_notebook_and_its_navigation_lists_every_page(tmp_path):
    """Zensical's strict mode checks links, but passes a page that the navigation leaves out."""
    runpy.run_path(str(ROOT / "docs/gather.py"))["gather"](tmp_path)
    pages = {page.relative_to(tmp_path).as_posix() for page in tmp_path.rglob("*.md")}
    assert pages == set(re.findall(r"(?m)\S+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8")))
    folder = tmp_path / "case_studies"
    for path in NOTEBOOKS:
        assert f"]({path.stem}.md)" in (folder / "README.md").read_text("utf-8")
        page = (folder / f"{path.stem}.md").read_text("utf-8")
        images = re.findall(r"\]\((\S+\.png)\)", page)
        assert len(images) == path.read_text("utf-8").count('"image/png"')
        assert all((folder / image).read_bytes().startswith(b"\x89PNG") for image in images)
