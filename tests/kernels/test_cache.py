"""Compiled kernels after an upgrade, without a cache, and in processes that race."""

import os
import shutil

import pytest

from cpzoo._compat import PYMC_6
from tests.reference.processes import ROOT, finish, run, start

pytestmark = pytest.mark.thorough

#: `log_prior` takes a named tuple, and calls a helper; `propose_location` calls one in draws.py.
PROGRAM = """
    import numpy as np
    from cpzoo.engine.placements import placement_prior
    from cpzoo.kernels import changepoints as cps

    position = np.array([50])
    moved = cps.propose_location(np.random.default_rng(1), position, 100, 0.0, 0.5)[0][0]
    prior = cps.log_prior(placement_prior(100, np.array([0, 1.0]), 1), position)
    print(moved, round(np.exp(-prior)), sum(cps.log_prior.stats.cache_hits.values()))
"""
COMPILED, LOADED = "15 99 0", "15 99 1"


@pytest.fixture
def install(tmp_path):
    """A copy of the package, and a function that runs the program on it."""
    package = tmp_path / "site"
    shutil.copytree(ROOT / "cpzoo", package / "cpzoo", ignore=shutil.ignore_patterns("__pycache__"))
    settings = {"package": package, "CPZOO_CACHE": tmp_path / "cache"}
    return package / "cpzoo/kernels", lambda **more: start(tmp_path, PROGRAM, **settings | more)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_upgrade_reaches_the_callers_of_a_helper_and_prunes_the_old_code(install, tmp_path):
    kernels, launch = install
    assert [finish(launch()), finish(launch())] == [COMPILED, LOADED]
    [old] = (tmp_path / "cache/kernels").iterdir()
    edit(kernels / "draws.py", "int(rng.random() * limit)", "0")
    edit(kernels.with_name("engine") / "placements.py", "Placement(", "Renamed(")
    edit(
        kernels.with_name("engine") / "placements.py",
        "\ndef log_p",
        "Placement = Renamed\ndef log_p",
    )
    assert finish(launch()) == "1 99 0"
    assert not old.exists()
    assert not list(kernels.rglob("*.nb[ic]"))


def test_the_files_that_numbas_own_cache_left_are_ignored(install):
    """The first release kept its kernels beside their source, where pip leaves them."""
    kernels, launch = install
    ours = "dispatcher._cache = KernelCache(function)"
    edit(kernels / "jit.py", ours, "dispatcher.enable_caching()")
    assert [finish(launch()), finish(launch())] == [COMPILED, LOADED]
    edit(kernels / "draws.py", "int(rng.random() * limit)", "0")
    assert finish(launch()) == LOADED  # the fault: the caller still runs the old helper
    edit(kernels / "jit.py", "dispatcher.enable_caching()", ours)
    assert finish(launch()) == "1 99 0"


def test_another_installations_kernels_stay_until_it_has_long_been_idle(install, tmp_path):
    for name, used in [("a" * 16, None), ("b" * 16, (0, 0)), ("not ours", (0, 0))]:
        mark = tmp_path / "cache/kernels" / name / "used-by-another"
        mark.parent.mkdir(parents=True)
        mark.touch()
        os.utime(mark, used)
    finish(install[1]())
    kept = {mark.parent.name for mark in tmp_path.glob("cache/kernels/*/used-by-another")}
    assert kept == {"a" * 16, "not ours"}


def test_first_runs_at_once_and_a_damaged_file(install, tmp_path):
    launch = install[1]
    assert {finish(process) for process in [launch() for _ in range(4)]} <= {COMPILED, LOADED}
    assert finish(launch()) == LOADED
    for path in tmp_path.glob("cache/kernels/*/*.nbc"):
        path.write_bytes(path.read_bytes()[:-100])
    assert [finish(launch()), finish(launch())] == [COMPILED, LOADED]


def test_with_nowhere_to_write_it_compiles_in_memory(tmp_path):
    blocked = tmp_path / "a file"  # no folder can be made under it, not even by root
    blocked.touch()
    code = """
        import cpzoo as cz
        print(cz.exact(cz.models.poisson([9, 8, 9, 9, 0, 1, 0])).changepoints["m"].item())
    """
    # ArviZ 0 itself cannot be imported without a cache folder.
    names = ["HOME", "CPZOO_CACHE"] + ["XDG_CACHE_HOME"] * PYMC_6
    folders = {"XDG_CACHE_HOME": tmp_path} | dict.fromkeys(names, blocked / "cache")
    assert run(tmp_path, code, PYTENSOR_FLAGS="", **folders) == "4"


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_only_a_terminal_is_told_of_compiling_and_only_then(install, tmp_path):
    def told():
        reader, terminal = os.openpty()
        finish(install[1](stderr=terminal))
        os.write(terminal, b"end")
        text = b""
        while not text.endswith(b"end"):
            text += os.read(reader, 1000)
        os.close(reader), os.close(terminal)
        return text.count(b"compiling")

    assert [told(), told()] == [1, 0]
    assert install[1](CPZOO_CACHE=tmp_path / "other").communicate() == (COMPILED + "\n", "")
