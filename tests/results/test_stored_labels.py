"""Whatever labels a result has, `cz.load` gives back what `cz.save` was given."""

import datetime as dt
import os
import stat
import threading

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import cpzoo as cz
from cpzoo._compat import groups_of, make_result
from cpzoo.data.files import replacing

ZONES = [
    *(
        None,
        "UTC",
        "Australia/Lord_Howe",
        tz.gettz("Europe/London"),
        tz.tzutc(),
        tz.tzoffset(None, 19_800),
    ),
    *(
        tz.tzlocal(),
        dt.timezone(dt.timedelta(hours=-8), "PST"),
        dt.timezone(dt.timedelta(hours=2), "CET"),
    ),
    dt.timezone(dt.timedelta(minutes=-210)),
]
WORDS = st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=3)
STEPS = st.lists(st.integers(0, 400), min_size=2, max_size=5, unique=True).map(sorted).map(np.array)


@st.composite
def indexes(draw):
    steps, year = draw(STEPS), draw(st.sampled_from([1, 1500, 1900, 2024, 2500]))
    unit = draw(st.sampled_from(["s", "ms", "us", *["ns"] * (1700 < year < 2200)]))
    days = np.datetime64(f"{year:04}-03-01") + steps * np.timedelta64(1, "D")
    moments = pd.DatetimeIndex(days.astype(f"datetime64[{unit}]") + steps * np.timedelta64(1, unit))
    zone = draw(st.sampled_from(ZONES)) if year == 2024 else None
    return draw(
        st.sampled_from(
            [
                *[moments if zone is None else moments.tz_localize("UTC").tz_convert(zone)] * 3,
                pd.Index(days.tolist()),
                pd.PeriodIndex.from_ordinals(
                    steps + 12 * (year - 1970), freq=draw(st.sampled_from(["M", "Q-MAR", "W", "h"]))
                ),
                moments - moments[0],
                pd.Index(
                    steps,
                    draw(st.sampled_from(["int8", "uint64", "Int64", "float32", "float64"]))
                    if steps[-1] < 128
                    else None,
                ),
                pd.CategoricalIndex(steps),
                pd.Index([f"{draw(WORDS)} {k}" for k in steps]),
            ]
        )
    )


def result_with(index):
    draws = xr.Dataset(
        {"x": (("chain", "draw", "time"), np.zeros((1, 1, len(index))))}, {"time": index}
    )
    return make_result({"posterior": draws})


def labels_in(path):
    return groups_of(cz.load(path))["posterior"].indexes["time"]


@settings(max_examples=60)
@given(indexes())
@pytest.mark.thorough
def test_labels_survive_a_file(tmp_path_factory, index):
    cz.save(result_with(index), path := tmp_path_factory.getbasetemp() / "labels.nc")
    assert list(map(str, labels_in(path))) == list(map(str, index))
    assert labels_in(path).tolist() == index.tolist()


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("PST", "2024-06-30 16:00:00-08:00"),
        ("tzfile('/usr/share/zoneinfo/Europe/London')", "2024-07-01 01:00:00+01:00"),
        ("tzoffset(None, 19800)", "2024-07-01 05:30:00+05:30"),
        ("tzutc()", "2024-07-01 00:00:00+00:00"),
        ("pytz.FixedOffset(60)", "2024-07-01 01:00:00+01:00"),
    ],
)
def test_zones_open_as_the_first_release_wrote_them(tmp_path, zone, first):
    cz.save(
        result_with(pd.date_range("2024-07-01", periods=3, tz="UTC")), path := tmp_path / "old.nc"
    )
    with h5py.File(path, "r+") as file:
        file["posterior/time"].attrs["cpzoo_zone"] = zone
    assert str(labels_in(path)[0]) == first
    with h5py.File(path, "r+") as file:
        file["posterior/time"].attrs["cpzoo_zone"] = "my own zone"
    with pytest.warns(cz.DataWarning, match="in UTC"):
        assert labels_in(path)[0] == pd.Timestamp(first)


def test_early_dates_open_as_the_first_release_wrote_them(tmp_path):
    dates = np.array(["1500-02-27", "1500-03-02"], "datetime64[s]")
    posterior = groups_of(result_with(dates))["posterior"]
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"cpzoo_format": 1}), "posterior": posterior}
    )
    tree.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    assert labels_in(tmp_path / "old.nc").tolist() == pd.DatetimeIndex(dates).tolist()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX permissions and pipes")
def test_a_replaced_file_keeps_its_permissions_and_a_pipe_is_written_to(tmp_path):
    (path := tmp_path / "private").write_text("old")
    path.chmod(0o640)
    with replacing(path) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o640)
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=cz.save, args=(result_with(range(3)), pipe))
    writer.start()
    assert pipe.read_bytes().startswith(b"\x89HDF")
    writer.join()
    assert pipe.is_fifo()
