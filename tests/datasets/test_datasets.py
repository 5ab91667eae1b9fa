import functools
import hashlib
import os
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import rdata

import cpzoo as cz
from cpzoo.datasets import download
from cpzoo.datasets.external import SOURCES


@pytest.mark.parametrize(
    ("name", "column", "rows", "total"),
    [
        ("coal", "disasters", 112, 191),
        ("hus", "birmingham", 20, 113),
        ("horse_kicks", "deaths", 280, 196),
        ("nile", "flow", 100, 91935),
        ("seatbelts", "van_killed", 192, 1739),
    ],
)
def test_bundled_totals(name, column, rows, total):
    table = cz.datasets.load(name)
    assert (len(table), table[column].sum()) == (rows, total)
    assert "Source:" in cz.datasets.describe(name)


def test_indexes_are_times():
    assert cz.datasets.load("coal").index[0] == 1851
    assert cz.datasets.load("real_interest").index[-1] == pd.Timestamp("1986-07-01")
    kicks = cz.datasets.load("horse_kicks", wide=True)
    assert kicks.shape == (20, 14)
    assert list(kicks.columns[:3]) == ["G", "I", "II"]


def test_indometh_has_every_subject_at_the_same_hours():
    wide = cz.datasets.load("indometh", wide=True)
    assert list(wide.columns) == [1, 2, 3, 4, 5, 6]
    assert list(wide.index) == [0.25, 0.5, 0.75, 1, 1.25, 2, 3, 4, 5, 6, 8]
    assert wide.to_numpy().sum() == pytest.approx(39.06)
    assert "Kwan" in cz.datasets.describe("indometh")


def test_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match=r"'cole'.*coal"):
        cz.datasets.load("cole")


def test_local_folder_is_used_instead(tmp_path, monkeypatch):
    (tmp_path / "polio.csv").write_text("date,cases\n2000-01-01,4\n")
    monkeypatch.setenv("CPZOO_DATA", str(tmp_path))
    assert cz.datasets.load("polio")["cases"].to_list() == [4]
    with pytest.raises(FileNotFoundError, match="unset CPZOO_DATA"):
        cz.datasets.load("claims")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A loopback server that holds a made-up claims file."""
    file = tmp_path / "site/owner/commit/cuts.rda"
    file.parent.mkdir(parents=True)
    rdata.write_rda(file, {"cuts": pd.Series([3, 1, 4]).to_numpy(dtype="int32")})
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    server = HTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    checksum = hashlib.sha256(file.read_bytes()).hexdigest()
    monkeypatch.setitem(SOURCES, "claims", download.Source("owner", "commit", file.name, checksum))
    monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("CPZOO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CPZOO_DATA", raising=False)

    def stop():
        server.shutdown()
        server.server_close()

    yield SimpleNamespace(file=file, stop=stop, cache=tmp_path / "cache")
    stop()


def test_download_happens_once(served):
    first = cz.datasets.load("claims")
    served.stop()
    assert first["claims"].to_list() == [3, 1, 4]
    assert first.index[-1] == pd.Timestamp("1985-03-01")
    pd.testing.assert_frame_equal(cz.datasets.load("claims"), first)


def test_altered_download_is_discarded(served):
    served.file.write_bytes(b"something else")
    with pytest.raises(OSError, match="checksum"):
        cz.datasets.load("claims")
    assert not list(served.cache.iterdir())


def test_offline_error_says_what_to_do(served):
    served.stop()
    with pytest.raises(OSError, match=r"Connect to the internet.*CPZOO_DATA"):
        cz.datasets.load("claims")


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.thorough
def test_source_files_tidy_into_the_local_copies(name, external, monkeypatch):
    expected = external(name)
    upstream = Path(os.environ["CPZOO_DATA"]) / "upstream"
    if not upstream.is_dir():
        pytest.skip("CPZOO_DATA has no upstream folder")

    def from_disk(source):
        path = upstream / Path(source.path).name
        assert hashlib.sha256(path.read_bytes()).hexdigest() == source.sha256
        return path

    monkeypatch.setattr("cpzoo.datasets.external.fetch", from_disk)
    monkeypatch.delenv("CPZOO_DATA")
    pd.testing.assert_frame_equal(cz.datasets.load(name), expected, check_freq=False)
