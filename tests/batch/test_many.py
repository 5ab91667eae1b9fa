import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cpzoo as cz


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    step = np.arange(40) >= 25
    return pd.DataFrame(
        {"up": rng.normal(6 * step), "=flat": rng.normal(size=40), "007": np.inf, "flag": step}
    )


@pytest.mark.thorough
def test_many_series_do_not_depend_on_scheduling(frame):
    local = cz.detect_many(frame, random_seed=1)
    with ThreadPoolExecutor(1) as pool:
        backward = cz.detect_many(frame.iloc[:, ::-1], pool, random_seed=1)
    pd.testing.assert_frame_equal(local, backward.iloc[::-1])
    assert local["m"].drop("007").tolist() == [[25], [], [25]]
    assert "infinite" in local.loc["007", "error"]


def logged(y, log, die=None, **options):
    """Notes each call. Kills its worker at a series, once or always."""
    seen = Path(log).read_text().split()
    with open(log, "a") as stream:
        print(y.name, file=stream)
    if y.name == "up" and (die == "always" or (die == "once" and "up" not in seen)):
        os._exit(1)
    return cz.detect(y, **options)


@pytest.mark.parametrize("die", ["once", "always"])
def test_a_killed_worker_loses_nothing(frame, tmp_path, die):
    (tmp_path / "log").touch()
    table = cz.detect_many(
        frame[["up", "=flat"]], analyse=logged, log=str(tmp_path / "log"), die=die
    )
    assert table["error"].notna().tolist() == [die == "always", False]


def test_a_run_resumes_from_its_output(frame, tmp_path):
    log, output, frame = tmp_path / "log", tmp_path / "out.csv", frame.drop(columns="007")

    def run(data):
        log.write_text("")
        with ThreadPoolExecutor(1) as pool:
            return cz.detect_many(
                data, pool, output=output, analyse=logged, log=str(log), random_seed=1
            )

    whole, text = run(frame), output.read_text()
    assert "\n'=flat," in text
    output.write_text(text[:-25])  # cut off in the last row
    pd.testing.assert_frame_equal(run(frame), whole)
    assert (log.read_text().split(), output.read_text()) == (["flag"], text)
    run(frame.assign(up=frame["up"] + 1))
    assert log.read_text().split() == ["up"]
    output.write_text("someone,else\n")
    with pytest.raises(ValueError, match="not an earlier run"):
        run(frame)


def test_rows_hold_the_effects_and_keep_them_on_resuming(frame, tmp_path):
    options = {"output": tmp_path / "out.csv", "workers": 1, "random_seed": 1}
    first, again = (cz.detect_many(frame[["up"]], **options).loc["up", "effects"] for _ in range(2))
    assert first == again
    assert (first[0]["kind"], first[0]["size"]) == ("level", pytest.approx(6, abs=1))
