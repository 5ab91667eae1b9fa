"""The manual prints what it shows, its models are the tested ones, and its reference is whole."""

import re

import pytest

import cpzoo as cz
from docs import examples, staleness

ROOT = examples.ROOT
PAGES = {str(page.relative_to(ROOT)): page.read_text("utf-8") for page in examples.pages()}
RUNS = r"```python|```console\n\$ cpzoo"


@pytest.mark.filterwarnings("default::cpzoo.CpzooWarning")
@pytest.mark.parametrize("page", [k for k, text in PAGES.items() if re.search(RUNS, text)])
@pytest.mark.thorough
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images = tmp_path / "images"  # apart from the files that the examples write themselves
    images.mkdir()

    def rerun(text):
        return examples.with_python_results(examples.with_command_output(text), ROOT / page, images)

    assert staleness.stale(PAGES[page], rerun) == []
    assert all(map(str.strip, re.findall(r"<!-- result.*? -->(.*?)<!-- end", PAGES[page], re.S)))
    drawn = {image.name for image in images.glob("*.png")}
    assert drawn <= {image.name for image in (ROOT / "docs/images").iterdir()}


@pytest.mark.parametrize(
    ("shown", "is_stale"),
    [
        ("fell in 1892, with a probability of 0.83", False),
        ("fell in 1892, with a probability of 0.86", False),
        ("fell in 1892, with a probability of 0.60", True),
        ("fell in 1895, with a probability of 0.81", True),
        ("rose in 1892, with a probability of 0.81", True),
        ("fell in 1892", True),
    ],
)
def test_a_page_is_stale_if_it_is_beyond_what_other_seeds_print(shown, is_stale):
    def page(seed, output):
        return f"random_seed={seed}\n<!-- result -->\n{output}\n<!-- end -->"

    def rerun(text):
        return page(text[12], f"fell in 1892, with a probability of 0.8{text[12]}")

    assert bool(staleness.stale(page(1, shown), rerun)) == is_stale


def test_the_guide_shows_the_gallerys_models_as_they_are():
    text = PAGES["docs/own-model.md"]
    assert "<!-- gallery" in text
    assert examples.with_gallery_models(text) == text


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"^::: .*\.(\w+)$", PAGES["docs/reference.md"], re.M)
    packages = {"data", "datasets", "distributions", "models", "samplers"}
    public = {name for package in packages for name in getattr(cz, package).__all__}
    assert (public | set(cz.__all__)) - packages <= set(listed)
