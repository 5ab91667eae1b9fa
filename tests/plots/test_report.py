"""The report, as a real browser shows it."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from cpzoo.cli import main
from cpzoo.plots.report import page_of_many

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]
NAME = "<img src=x onerror=\"document.title='run'\"></script> & $x^$"


def in_the_browser(page, folder, script):
    """What a script returns when it runs after the page's own. The page's policy must allow it."""
    script = (
        f"onload = () => document.body.dataset.answer = JSON.stringify((() => {{{script}}})());"
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    text = page.decode().replace("script-src", f"script-src 'sha256-{digest}'", 1)
    (folder / "page.html").write_text(f"{text}<script>{script}</script>", "utf-8")
    flags = ["--headless", "--no-first-run", *(f"--disable-{what}" for what in QUIET)]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        BROWSER,
        *flags,
        f"--user-data-dir={folder / 'profile'}",
        "--dump-dom",
        (folder / "page.html").as_uri(),
    ]
    dom = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    return json.loads(html.unescape(re.search(r'data-answer="([^"]*)"', dom)[1]))


def test_the_page_of_one_series(tmp_path):
    y = pd.Series(
        np.random.default_rng(1).poisson(np.repeat([30, 10], 15)), range(1990, 2020), name=NAME
    )
    y.rename_axis("year").to_csv(tmp_path / "y.csv")
    result = CliRunner().invoke(
        main,
        ["detect", str(tmp_path / "y.csv"), "--seed", "1", "--report", str(tmp_path / "y.html")],
    )
    assert result.exit_code == 0
    script = """
        const widths = [...document.images].map(image => image.naturalWidth);
        const fetched = performance.getEntriesByType("resource").length;
        return [document.title, document.body.innerText, widths, fetched];
    """
    title, text, widths, fetched = in_the_browser(
        (tmp_path / "y.html").read_bytes(), tmp_path, script
    )
    assert NAME in title
    assert re.search(r"fell \d+% .* in 2005.*Read 30 values.*from 1990 to 2019", text, re.DOTALL)
    assert (widths, fetched) == ([1300], 0)


@pytest.mark.thorough
def test_two_thousand_series_are_ranked_and_can_be_sorted_and_searched(tmp_path):
    def row(p, share):
        effects = [{"m": 50, "kind": "level", "size": share, "relative": share}]
        return {
            "p_change": p,
            "n_changes": 1,
            "m": [50],
            "first_after": ["50"],
            "effects": effects,
            "warnings": None,
            "error": None,
        }

    rows = {f"series {k}": row(0.99, k / 10_000) for k in range(1996)}
    rows |= {"unsure": row(0.6, 9.0), NAME: row(1.0, 0.5), "fell": row(0.96, -0.8)}
    rows["bad"] = dict.fromkeys(row(0, 0)) | {"error": "<b>too short</b>"}
    series = dict.fromkeys(list(rows)[:-1], pd.Series(np.random.default_rng(1).normal(size=500)))
    page = page_of_many(rows, series, "file.csv", "Read it.", [])
    script = """
        const names = () => [...document.querySelectorAll("tbody tr")].filter(r =>
        !r.hidden).map(r => r.cells[0].innerText); const ends = () => [...names().slice(0, 3),
        ...names().slice(-2)]; const seen = [ends()], buttons = document.querySelectorAll("button");
        for (const k of [3, 0]) { buttons[k].click(); seen.push(ends()); }
        const filter = document.querySelector("input");
        filter.value = "SERIES 1995";
        filter.dispatchEvent(new Event("input"));
        return [seen, names(), document.querySelectorAll("tbody svg").length,
        document.querySelectorAll("img, b").length];
    """
    (ranked, by_size, by_name), found, plots, injected = in_the_browser(page, tmp_path, script)
    assert ranked == ["fell", NAME, "series 1995", "unsure", "bad"]
    assert by_size == ["unsure", "fell", NAME, "series 0", "bad"]
    assert by_name == [NAME, "bad", "fell", "series 1995", "unsure"]
    assert (found, plots, injected) == (["series 1995"], 1999, 0)
    assert len(page) < 6e6
