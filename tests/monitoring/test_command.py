"""``cpzoo monitor``, as a nightly job runs it."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from cpzoo.cli import main

DAYS = pd.date_range("2025-01-01", periods=300, name="day")
MEAN = np.where(DAYS.day_of_week > 4, 60, 100) * np.where(DAYS < "2025-09-01", 1, 1.5)
ORDERS = pd.Series(np.random.default_rng(1).poisson(MEAN), DAYS, name="orders")
ALARM = "orders rose "


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(rows, *flags, index=True):
        rows.to_csv("orders.csv", index=index)
        return CliRunner().invoke(main, ["monitor", "orders.csv", "--state", "watch.nc", *flags])

    return run


def command(before=""):
    program = f"{before}\nimport cpzoo.cli; cpzoo.cli.as_program()"
    return [sys.executable, "-c", program, "monitor", "orders.csv", "--state", "watch.nc"]


@pytest.mark.parametrize("has_times", [True, False])
def test_it_learns_then_takes_only_new_rows_and_tells_an_alarm_once(job, tmp_path, has_times):
    for stop, status in [(200, 0), (200, 0), (240, 0), (260, 1), (260, 0), (300, 0)]:
        before = (path := tmp_path / "watch.nc").exists() and path.read_bytes()
        done = job(ORDERS[:stop], index=has_times)
        assert (done.exit_code, ALARM in done.stdout, bool(done.stdout)) == (status, *[status] * 2)
        assert (path.read_bytes() == before) == done.stderr.startswith("0 new rows")


def test_json_a_file_of_only_the_latest_rows_and_flags_that_are_kept(job):
    table = ORDERS.to_frame().assign(other=1.5)
    assert job(table[:200], "--column", "orders", "--direction", "up").exit_code == 0
    assert job(table[190:241].mask(table["orders"] * (DAYS[240] == DAYS) > 0)).exit_code == 0
    answer = json.loads(job(table[230:], "--json").stdout)
    [alarm] = answer["alarms"]
    assert (answer["new_rows"], alarm["since"], alarm["kind"]) == (60, "2025-09-01", "level")
    assert alarm["relative_lower"] < 0.5 < alarm["relative_upper"]
    for flags, cause in [(["--direction", "down"], "was up"), (["--column", "other"], "watches")]:
        done = job(table, *flags)
        assert (done.exit_code, cause in done.stderr) == (2, True)


def test_what_cannot_be_carried_on_is_an_error_and_no_alarm(job, tmp_path):
    job(ORDERS[:200], index=False)
    assert "must begin with the 200 rows" in job(ORDERS[20:], index=False).stderr
    (tmp_path / "watch.nc").write_text("notes")
    done = job(ORDERS)
    assert (done.exit_code, (tmp_path / "watch.nc").read_text()) == (2, "notes")


@pytest.mark.thorough
@pytest.mark.parametrize(
    "dying", ["cpzoo.cli.watching._tell", "os.fsync", "pathlib.Path.replace", "builtins.print"]
)
def test_a_run_that_is_killed_loses_no_alarm(job, tmp_path, dying):
    job(ORDERS[:200])
    ORDERS.to_csv("orders.csv")
    kill = (
        f"import builtins, os, pathlib, cpzoo.cli.watching\n{dying} = lambda *_, **__: os._exit(9)"
    )
    assert subprocess.run(command(kill), capture_output=True).returncode == 9
    done = job(ORDERS)
    assert (done.exit_code, done.stdout.count(ALARM)) == (1, 1)
    assert not list(tmp_path.glob("*.part"))


@pytest.mark.thorough
def test_two_runs_at_once_tell_an_alarm_once_and_import_no_pymc(job):
    job(ORDERS[:200])
    ORDERS.to_csv("orders.csv")
    without = "import sys; sys.modules['pymc'] = None"
    runs = [subprocess.Popen(command(without), stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert "".join(run.communicate()[0] for run in runs).count(ALARM) == 1
    assert sorted(run.returncode for run in runs) == [0, 1]


@pytest.mark.thorough
def test_a_day_of_events_that_is_not_over_waits_and_a_file_that_ends_early_is_named(job):
    times = DAYS[0] + pd.to_timedelta(np.random.default_rng(1).uniform(0, 70, 7000), "D").round("s")
    log = pd.Series(times.sort_values(), name="time")
    for day in (*range(60, 66), 62):
        done = job(log[log < DAYS[day] + pd.Timedelta(hours=3)], "--count-per", "day", index=False)
        assert done.exit_code == 0
    assert "The file ends before 2025-03-06" in done.stderr
