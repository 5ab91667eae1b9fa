"""The manual's examples run, its models are the tested ones, and its reference is complete."""

import re

import pytest

import cpzoo as cz
from docs import examples

ROOT = examples.ROOT
PAGES = {str(page.relative_to(ROOT)): page.read_text("utf-8") for page in examples.pages()}


@pytest.mark.filterwarnings("default::cpzoo.CpzooWarning")
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
@pytest.mark.thorough
def test_the_examples_run_and_show_a_result(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fresh = examples.with_python_results(PAGES[page], ROOT / page, tmp_path)
    for text in (fresh, PAGES[page]):
        results = re.findall(r"<!-- result.*? -->(.*?)<!-- end -->", text, re.DOTALL)
        assert results
        assert all(result.strip() for result in results)
    drawn = {image.name for image in tmp_path.glob("*.png")}
    assert drawn <= {image.name for image in (ROOT / "docs/images").iterdir()}


def test_the_guide_shows_the_gallerys_models_as_they_are():
    text = PAGES["docs/own-model.md"]
    assert "<!-- gallery" in text
    assert examples.with_gallery_models(text) == text


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"^::: .*\.(\w+)$", PAGES["docs/reference.md"], re.M)
    packages = {"data", "datasets", "distributions", "models", "samplers"}
    public = {name for package in packages for name in getattr(cz, package).__all__}
    assert (public | set(cz.__all__)) - packages <= set(listed)
