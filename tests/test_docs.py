"""The manual's examples run, and its reference is complete."""

import re
from pathlib import Path

import pytest

import cpzoo as cz

ROOT = Path(__file__).parent.parent
PAGES = {
    str(path.relative_to(ROOT)): blocks
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.filterwarnings("default::cpzoo.CpzooWarning")
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(PAGES[page]), {})
    assert capsys.readouterr().out


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    packages = {"data", "datasets", "distributions", "models", "samplers"}
    public = {name for package in packages for name in getattr(cz, package).__all__}
    assert (public | set(cz.__all__)) - packages <= set(listed)
