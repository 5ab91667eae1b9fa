import io
import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import LocalCluster

import cpzoo as cz
from cpzoo._compat import PYMC_6
from cpzoo.cli import main


def run(*arguments, **options):
    return CliRunner().invoke(main, ["detect", *map(str, arguments)], **options)


def test_coal_changed_around_1891():
    result = run("--dataset", "coal", "--seed", 1)
    assert result.exit_code == 0
    assert " in 1892, from about" in result.stdout
    assert result.stdout.count("It came between") == 1


def test_a_csv_file_to_json_and_a_figure(tmp_path):
    rows = [f"2024-01-{day:02},{40 + day % 3 if day < 13 else 5},{day % 2}" for day in range(1, 25)]
    (tmp_path / "y.csv").write_text("\n".join(["date,cases,odd", *rows]))
    result = run(
        tmp_path / "y.csv",
        "--covariates",
        "odd",
        "--json",
        "--seed",
        1,
        "--plot",
        tmp_path / "y.png",
    )
    [change] = json.loads(result.stdout)["changepoints"]
    assert (change["m"], change["first_after"]) == (12, "2024-01-13")
    assert (tmp_path / "y.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("y\n1\n-2\n3\n4\n", ["--model", "latent_poisson"], "negative"),
        ("a,b\n1,2\n", [], "--column"),
        ("a,b\n1,2\n", ["--column", "c"], "'c'"),
        ("y\n1\n2\n3\n4\n", ["--model", "magic"], "magic"),
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", ["--save", "/no/such/folder/y.nc"], "--save"),
        ("y\n1\n2\n3\n4\n", ["--seed", "x"], "--seed"),
        (None, [], "No such file"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(tmp_path, text, flags, cause):
    if text is not None:
        (tmp_path / "y.csv").write_text(text)
    result = run(tmp_path / "y.csv", *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    [line] = result.stderr.splitlines()
    assert cause in line


def test_event_dates_from_standard_input_to_a_saved_file(tmp_path):
    dates = cz.datasets.load("coal_dates").index.strftime("%d %b %Y")
    flags = ["--count-per", "year", "--seed", 1, "--json", "--save", tmp_path / "coal.nc"]
    result = run("-", *flags, input="\n".join(["When", *dates]))
    assert json.loads(result.stdout)["changepoints"][0]["last_before"] == 1891
    assert cz.summarize(cz.load(tmp_path / "coal.nc")).y.sum() == 191


@pytest.mark.thorough
def test_many_series_on_a_dask_cluster(tmp_path):
    rows = [
        f"{name},{2000 + t},{t % 3 / 10 + jump * (t > 9)}"
        for name, jump in [("=A1", 5), ("b", 0)]
        for t in range(20)
    ]
    (tmp_path / "y.csv").write_text("\n".join(["site,year,y", *rows, "c,2000,oops"]))
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = run(
            tmp_path / "y.csv",
            "--by",
            "site",
            "--seed",
            1,
            "--scheduler",
            cluster.scheduler_address,
        )
    table = pd.read_csv(io.StringIO(result.stdout), index_col="series")
    assert table["first_after"].fillna("").to_dict() == {"'=A1": '["2010"]', "b": "[]", "c": ""}
    assert "c" in table["error"].dropna()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "cpzoo", "detect", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--dataset" in result.stdout
    assert "pymc" not in result.stderr
    assert "pandas" not in result.stderr


def test_the_flags_of_detect_and_advice_that_works_in_the_shell(tmp_path):
    rows = [
        f"{t},{[100, 300, 310, 600, 200][t // 12] + t * 7 % 5},{1000 + t % 3}" for t in range(60)
    ]
    (tmp_path / "y.csv").write_text("\n".join(["t,won,played", *rows]))

    def answer(*flags):
        result = run(tmp_path / "y.csv", "--trials", "played", "--seed", 1, "--json", *flags)
        return json.loads(result.stdout)

    capped = answer("--changepoints", "0,2", "--vary", "level", "--min-segment", 3)
    assert any("--changepoints 0,4" in warning for warning in capped["warnings"])
    freed = answer("--changepoints", "0,4", "--min-effect", 0.1, "--draws", 100)
    assert [change["m"] for change in freed["changepoints"]] == [12, 36, 48]


FILES = Path(__file__).parent / "tables" / "files"


def test_the_output_says_what_was_read():
    answer = json.loads(run(FILES / "ymd_newest_first.csv", "--json", "--seed", 1).stdout)
    assert [change["first_after"] for change in answer["changepoints"]] == ["2024-02-15"]
    assert "Read 60 values of 'users', none missing, from 2024-01-01" in answer["notes"][0]
    assert (answer["read"]["values"], answer["read"]["row_order"]) == (60, False)


def test_output_paths_are_checked_before_the_analysis(tmp_path, monkeypatch):
    monkeypatch.setattr(cz, "detect", lambda **_: pytest.fail("It started the analysis."))
    (tmp_path / "file").touch()
    for flags, cause in [
        (["--report", tmp_path / "file" / "x.html"], "x.html"),
        (["--save", tmp_path / ("x" * 300)], "too long"),
        (
            ["--save", tmp_path / "x.png", "--plot", tmp_path / "x.png"],
            "overwrite the file of --plot",
        ),
        (["--report", FILES / "plain.csv"], "overwrite the input"),
    ]:
        assert cause in run(FILES / "plain.csv", *flags).stderr


def test_dollar_signs_are_drawn_as_text(tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert (
            run(FILES / "markup.csv", "--time", "label", "--plot", tmp_path / "y.svg").exit_code
            == 0
        )
    drawn = (tmp_path / "y.svg").read_text("utf-8")
    assert ">[red]cost $x^$ [/bold]<" in drawn
    assert ">[/b]ra $y_$<" in drawn


@pytest.mark.parametrize("is_read", [True, False])
@pytest.mark.thorough
def test_the_files_are_written_whatever_happens_to_standard_output(tmp_path, is_read):
    command = [sys.executable, "-m", "cpzoo", "detect", FILES / "uni.csv", "--time", "label"]
    command += ["--model", "poisson", "--save", tmp_path / "u.nc"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert b"\\u9031" in process.stdout.read() if is_read else not process.stdout.close()
        assert (process.wait(), b"Error" in process.stderr.read()) == (0, False)
    assert cz.summarize(cz.load(tmp_path / "u.nc")).y.index[0] == "週a"


@pytest.mark.skipif(not PYMC_6, reason="PyMC 5 imports these itself")
def test_a_detection_imports_nothing_that_it_does_not_need():
    code = "import sys, cpzoo as cz; cz.detect; "
    code += "print({'scipy.signal', 'scipy.stats', 'arviz', 'matplotlib'} & set(sys.modules))"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert loaded.stdout.strip() == "set()"


def test_a_run_in_which_every_series_fails_prints_its_rows_and_fails(tmp_path):
    (tmp_path / "y.csv").write_text("shop,year,v\na,2001,1\na,2002,2\nb,2001,3\nb,2002,4\n")
    result = run(tmp_path / "y.csv", "--by", "shop", "--workers", 1)
    assert result.exit_code == 2
    assert pd.read_csv(io.StringIO(result.stdout))["error"].count() == 2
    assert "Every series failed" in result.stderr


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_file_that_does_not_fit_leaves_the_answer_and_the_old_file(tmp_path):
    """A limit on the size of files makes a write fail halfway, as a full disk does."""
    (tmp_path / "out.nc").write_text("old")
    limited = (
        "import resource, cpzoo.cli, cpzoo.results.storage as storage\n"
        "write = storage.write_file\n"
        "def failing(*given):\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))\n"
        "    write(*given)\n"
        "storage.write_file = failing\n"
        "cpzoo.cli.as_program()"
    )
    flags = ["detect", "--dataset", "coal", "--model", "poisson", "--save", tmp_path / "out.nc"]
    done = subprocess.run([sys.executable, "-c", limited, *flags], capture_output=True, text=True)
    assert done.returncode == 2
    assert " in 1892, from about" in done.stdout
    assert "Cannot write" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_covariates_holidays_a_direction_and_the_details(tmp_path):
    rng, days = np.random.default_rng(1), pd.date_range("2023", periods=240)
    site, closed = rng.choice(["north", "south"], 240), ["2023-04-07", "2023-04-08", "2023-04-09"]
    mean = (
        np.repeat([50, 56, 45], 80) + 9 * (site == "south") - 20 * days.isin(pd.to_datetime(closed))
    )
    table = pd.DataFrame({"date": days, "site": site, "sales": rng.normal(mean)})
    table.to_csv(path := tmp_path / "sales.csv", index=False)
    flags = [
        "--covariates",
        "site",
        "--holidays",
        ",".join(closed),
        "--direction",
        "up",
        "--seed",
        "1",
    ]
    answer, details = (
        CliRunner()
        .invoke(main, ["detect", str(path), *flags, "--details"])
        .output.split("Details:")
    )
    assert answer.startswith("sales rose")
    assert "fell" not in answer
    assert "Allowed for: site, and holidays." in " ".join(answer.split())
    assert "beta[site[south]]" in details
