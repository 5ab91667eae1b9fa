import gc
import os
import time

# The tests run one to a core already. This must be set before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The README's command spares pip a minute of compiling modules that are mostly never imported.
# So the bytecode of the rest must be kept, or each process that the tests start compiles it again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from matplotlib import pyplot

import cpzoo as cz

# Compiling makes many small objects, and collecting them at the usual pace is much of its time.
gc.set_threshold(100_000)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# These folders' tests compile the papers' samplers. They come first, so that they fall to one
# worker, and two do not compile the same sampler side by side.
COMPILING = ("inference", "models", "results")


def pytest_addoption(parser):
    parser.addoption("--share", metavar="K/N", help="Run every Nth selected test, from the Kth.")
    parser.addoption("--start", metavar="K/N", help="Begin this far into the tests, and go round.")
    parser.addoption("--until", type=float, help="Skip the tests not begun by this Unix time.")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: item.path.parent.name not in COMPILING)
    if share := config.getoption("--share"):
        first, step = map(int, share.split("/"))
        items[:] = items[first % step :: step]
    if start := config.getoption("--start"):
        part, parts = map(int, start.split("/"))
        first = len(items) * (part % parts) // parts
        items[:] = items[first:] + items[:first]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if (until := item.config.getoption("--until")) and time.time() > until:
        pytest.skip("the time is up")


@pytest.fixture(scope="session")
def coal():
    return cz.datasets.load("coal")["disasters"]


@pytest.fixture(scope="session")
def external():
    """Loads a data set that does not ship with cpzoo, or skips the test."""
    if not os.environ.get("CPZOO_DATA"):
        pytest.skip("CPZOO_DATA is not set")
    return cz.datasets.load


@pytest.fixture(scope="session")
def short():
    """Counts that leave it open whether there was a change, with one missing."""
    return np.array([4, 6, 3, 7, 5, np.nan, 4, 1, 2, 0, 1, 3, 0, 1])


@pytest.fixture(scope="session")
def coal_fit(coal):
    return cz.fit(cz.models.latent_poisson(coal), random_seed=1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
