"""What a release promised still holds. Each folder here was written by record.py at that
release."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from cpzoo._compat import groups_of
from cpzoo.results.multipath import MultipathSummary
from tests.released import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
SAVED = [path for folder in RELEASES for path in sorted(folder.glob("*.nc"))]
OTHERS = [path for folder in RELEASES for path in sorted(folder.glob("others/*.nc"))]
MONITORS = [path for folder in RELEASES for path in sorted(folder.glob("monitors/*.nc"))]
FIRST = Path(__file__).with_name("7d20270")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promised(release, what):
    return json.loads((release / f"{what}.json").read_text())


def broken_calls(then, now):
    """The ways in which a call that was valid with the first arguments fails with the second."""
    positional = [[row[:2] for row in rows if "POSITIONAL" in row[1]] for rows in (then, now)]
    problems = ["reordered"] * (positional[0] != positional[1][: len(positional[0])])
    defaults = {name: default for name, _, default in now}
    # An argument that was required has no default to keep, and may gain one.
    problems += [
        name for name, _, old in then if name not in defaults or old not in (None, defaults[name])
    ]
    known = [name for name, _, _ in then]
    required = [name for name, kind, default in now if default is None and "VAR" not in kind]
    return problems + [name for name in required if name not in known]


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=1: 0,
        lambda a, b=2: 0,
        lambda a, b: 0,
        lambda a, *, b=1: 0,
        lambda a: 0,
        lambda a, b=1, *, c: 0,
    ],
)
def test_the_check_notices_a_broken_signature(changed):
    then = record.arguments(lambda a, b=1: 0)
    assert broken_calls(then, record.arguments(changed))
    assert not broken_calls(then, record.arguments(lambda a, b=1, c=2: 0))


def test_a_required_argument_may_gain_a_default_but_not_lose_it_again():
    required = record.arguments(lambda a, n, *, k: 0)
    optional = record.arguments(lambda a, n=None, *, k=1: 0)
    assert not broken_calls(required, optional)
    assert broken_calls(optional, required) == ["n", "k"]
    assert broken_calls(required, record.arguments(lambda a, n=None: 0)) == ["k"]


@each_release
def test_every_name_argument_and_flag_is_kept(release):
    then, now = promised(release, "interface"), record.interface(record.public_objects())
    for name, arguments in then["calls"].items():
        assert not broken_calls(arguments, now["calls"][name]), name
    for name, members in then["members"].items():
        assert set(members) <= set(now["members"][name]), name
    for flag, (is_switch, choices) in then["flags"].items():
        assert now["flags"][flag][0] == is_switch, flag
        assert set(choices) <= set(now["flags"][flag][1]), flag
    assert set(then["datasets"]) <= set(now["datasets"])


def assert_contains(now, then):
    """Later releases may add fields, and reword sentences."""
    if isinstance(then, dict):
        for key in set(then) - {"warnings", "notes"}:
            assert_contains(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_contains(*pair)
    else:
        assert now == (pytest.approx(then, nan_ok=True) if isinstance(then, float) else then)


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, marks=[pytest.mark.thorough] * (p.parent != FIRST)) for p in SAVED + OTHERS],
    ids=lambda path: "-".join(path.relative_to(FIRST.parent).with_suffix("").parts),
)
def test_a_saved_result_opens_whole_and_gives_the_same_answers(path):
    result = cz.load(path)
    with h5py.File(path) as file:
        for name, stored in file.items():
            group = groups_of(result)[name]
            assert set(stored) == {*group.variables, *group.dims}
            for variable in group.data_vars:
                np.testing.assert_array_equal(group[variable], stored[variable][()])
    now, then = record.answers(result), promised(path.parent, "answers")[path.stem]
    if not now["summary"]["changepoints"] and then["summary"]["changepoints"]:
        # Only a change that was both doubtful and vague may have fallen to the rule of least loss.
        [change] = then["summary"]["changepoints"]
        assert change["probability"] < 0.7
        assert change["m_upper"] - change["m_lower"] > len(cz.summarize(result).y) / 5
        del then["estimates"], then["summary"]["segments"], then["summary"]["changepoints"]
        then["summary"].pop("effects", None)
    assert_contains(now, then)
    assert cz.plot(result).axes
    if path.stem.startswith("own_"):
        with pytest.raises(ValueError, match="model"):
            cz.forecast(result, 2)
    model = record.own_models()[path.stem] if path.stem.startswith("own_") else None
    if path.stem not in ("detect_along", "detect_groups"):  # a dose has no future
        assert len(cz.forecast(result, 2, model=model, random_seed=1).table()) >= 2


@pytest.mark.parametrize("path", MONITORS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_saved_monitor_carries_on_as_it_did(path):
    then = promised(path.parents[1], "answers")[f"monitor of {path.stem}"]
    assert_contains(record.carried_on(path), then)


def test_the_first_release_saved_each_of_its_nine_models():
    assert len([path for path in SAVED if path.parent == FIRST]) == 9


def test_detections_long_series_and_own_models_are_among_the_files():
    kinds = [path.stem.split("_")[0] for path in OTHERS if path.parents[1].name == "0.2.0"]
    assert kinds == ["detect"] * 2 + ["long"] * 2 + ["own"] * 3


def test_monitors_of_both_formats_are_among_the_files():
    assert len([path for path in MONITORS if path.parents[1].name == "0.2.0"]) == 3
    assert FIRST.with_name("0.3.0") / "monitors/series.nc" in MONITORS


def test_a_summary_of_paths_keeps_its_own_fields():
    summary = cz.summarize(cz.load(FIRST / "multipath_poisson.nc"))
    assert isinstance(summary, MultipathSummary)
    assert {"p_change", "m", "first_after", "p_at_m", "rate_before"} <= set(summary.paths)
    assert (summary.path_location.shape, summary.timing.shape) == ((15, 2), (15,))


@each_release
def test_a_released_output_file_opens_whole_and_its_rows_are_renewed(release, tmp_path):
    """The data and the seed are the same, so only the version tells that a row is out of date."""
    output = Path(shutil.copy(release / "many.csv", tmp_path))
    # Only a row that is read back, not worked out again, can hold this model's name.
    output.write_bytes(output.read_bytes().replace(b",poisson,", b",from the file,"))
    before = pd.read_csv(output, index_col="series")
    series = {"steps": record.many_series()["steps"]}
    table = cz.detect_many(series, output=output, workers=1, random_seed=1)
    assert table.loc["steps", ["model", "m"]].tolist() == ["segmented", [20]]
    kept = before[before["error"].isna()].drop("steps")
    assert len(kept)
    after = pd.read_csv(output, index_col="series")
    is_renewed = after.loc["steps", "key"] != before.loc["steps", "key"]
    assert is_renewed == (release.name != cz.__version__)
    pd.testing.assert_frame_equal(after.loc[kept.index, kept.columns], kept, check_dtype=False)
