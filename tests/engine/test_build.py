"""The engine as plain Python, and after its sources were edited."""

import shutil

import numpy as np
import pytest

from cpzoo.engine import IS_COMPILED
from tests.reference.processes import ROOT, run, start

pytestmark = pytest.mark.skipif(not IS_COMPILED, reason="compares with the compiled engine")

#: Chains that take every path: noise with memory, gaps and a spread; latent counts; and bins.
CHAINS = """
    import warnings
    import numpy as np
    from cpzoo.engine.likelihoods import LIKELIHOODS
    from cpzoo.engine.long.reference import Reference
    from cpzoo.engine.observed import Observed
    from cpzoo.engine.placements import placement_prior
    from cpzoo.engine.problem import Design, Problem, Series
    from cpzoo.engine.sampler import BinnedSampler, started
    from cpzoo.engine.terms.level import Level
    from cpzoo.engine.terms.slope import Slope

    with warnings.catch_warnings(record=True) as caught:
        for name in LIKELIHOODS:
            rng, likelihood = np.random.default_rng(1), LIKELIHOODS[name]
            n = 220 if name == "poisson" else 30
            clock = np.arange(n, dtype=float)
            y = np.where(clock == 9, np.nan, 1.0 + rng.binomial(8, np.where(clock < 18, 0.2, 0.7)))
            kinds = ["level", "slope"] + ["spread"] * (not likelihood.has_link)
            problem = Problem(
                Series.of(likelihood, y, 10.0 if likelihood.size_name else 1.0),
                Design(clock, [Level(n), Slope(clock, {0: 0.5, 1: 0.5})], kinds),
                lambda _: placement_prior(n, np.ones(7), 2),
                [1.0] if n > 200 else [0, 1.0] if likelihood.has_link else [0.4, 0.3, 0.3],
            )
            if n > 200:
                sampler = BinnedSampler(Reference(problem, rng), rng)
            else:
                sampler = started(Observed(problem), rng)[0]
            sampler.advance(15, warm_up=True)
            trace = sampler.advance(25)
            print(trace.number.sum(), trace.beta.sum(), sampler.log_evidence(trace)[0], end=" ")
    print("|", *{str(each.message) for each in caught})
"""


def copy_of_the_package(folder, *ignored):
    patterns = shutil.ignore_patterns("__pycache__", *ignored)
    return shutil.copytree(ROOT / "cpzoo", folder / "site/cpzoo", ignore=patterns).parent


@pytest.mark.thorough
def test_uncompiled_it_makes_the_same_draws_and_says_how_to_mend_it(tmp_path):
    package = copy_of_the_package(tmp_path, "*.so", "*.pyd")
    (fast, silence), (slow, warning) = (
        run(tmp_path, CHAINS, **where).split("|") for where in ({}, {"package": package})
    )
    np.testing.assert_allclose(*(np.array(each.split(), float) for each in (fast, slow)), rtol=1e-4)
    assert silence == ""
    assert "not compiled" in warning
    assert "Install a C compiler" in warning


def test_an_unbuilt_checkout_says_that_it_hides_the_installed_copy(tmp_path):
    package = copy_of_the_package(tmp_path, "*.so", "*.pyd")
    shutil.copy(ROOT / "build_backend.py", package)
    code = "import cpzoo.engine; cpzoo.engine.warn_of_build()"
    warning = start(tmp_path, code, package=package).communicate()[1]
    assert f"the checkout in {package}" in warning
    assert "pip install -e ." in warning


@pytest.mark.parametrize("name", ["regression.py", "rows.pxd", "likelihoods/new.py"])
def test_a_stale_build_is_refused(tmp_path, name):
    package = copy_of_the_package(tmp_path)
    assert run(tmp_path, "import cpzoo.engine; print('fine')", package=package) == "fine"
    with (package / "cpzoo/engine" / name).open("a") as file:
        file.write("# edited\n")
    assert (
        "pip install -e ."
        in start(tmp_path, "import cpzoo.engine", package=package).communicate()[1]
    )
