"""Nothing may work only because some other module happened to be imported first."""

import json

import numpy as np
import pymc as pm
import pytest

import cpzoo as cz
from cpzoo import samplers
from tests.gallery import CASES
from tests.reference.montecarlo import assert_mean
from tests.reference.processes import run
from tests.reference.sampling import sample

pytestmark = pytest.mark.thorough


def test_plain_sample_with_only_the_documented_imports(tmp_path, coal):
    code = """
        import pymc as pm
        import cpzoo as cz
        from cpzoo.distributions import Changepoints, by_regime

        y = cz.datasets.load("coal")["disasters"]
        with pm.Model(coords={"regime": range(3)}):
            m = Changepoints("changepoints", len(y), (0, 2))
            rate = pm.Gamma("rate", 2, 1, dims="regime")
            pm.Poisson("y", by_regime(rate, m, len(y)), observed=y)
            idata = pm.sample(1500, chains=2, cores=1, random_seed=1, progressbar=False)
        print((idata.posterior["changepoints"] < len(y)).sum(axis=-1).values.tolist())
    """
    number = np.array(json.loads(run(tmp_path, code)))
    model = cz.models.poisson(coal, changepoints=(0, 2), priors={"rate": pm.Gamma.dist(2, 1)})
    for changes, probability in cz.exact(model).number.items():
        assert_mean(number == changes, probability, precision=0.05)


def test_plain_sample_prefers_our_step_to_pymcs_for_categories():
    model = cz.models.multipath_poisson([[5, 4], [6, 3], [0, 1], [1, 0]])
    assert "step_size" not in getattr(sample(model, draws=10, tune=10), "sample_stats", ())


#: Between them, these use every step. Each runs in a new interpreter that has imported nothing.
SPAWNED = {
    "poisson": ["BirthDeathMove", "CollapsedChangepoints", "EmbeddedHMM", "LaplaceBirthDeath"],
    "hidden_markov_poisson": ["ForwardBackward"],
    "multipath_poisson": ["MultipathGibbs"],
    "ordinal_probit": ["AutomaticGeneric"],
    "latent_poisson": [
        *("AR1Gibbs", "ChangepointGibbs", "ChangepointMetropolis", "LatentAR1Metropolis"),
        *("LatentBlockMetropolis", "MomentMatchedSwitch", "RegimeRandomWalk"),
    ],
}


def test_every_step_is_among_those_spawned():
    assert {step for steps in SPAWNED.values() for step in steps} == {*samplers.__all__} - {"steps"}


@pytest.mark.parametrize("name", SPAWNED)
def test_a_spawned_chain_draws_what_it_would_here(name, short):
    y = np.column_stack([short, short]) if name == "multipath_poisson" else short
    with getattr(cz.models, name)(y // 3 if name == "ordinal_probit" else y) as model:
        chosen = [getattr(samplers, step)() for step in SPAWNED[name]] + samplers.steps()
    here = sample(model, chosen, 20, tune=20)
    spawned = sample(model, chosen, 20, tune=20, cores=2, mp_ctx="spawn", progressbar=True)
    for variable in model.free_RVs:
        np.testing.assert_allclose(spawned.posterior[variable.name], here.posterior[variable.name])


def test_the_default_steps_of_a_users_model_in_spawned_processes():
    model = CASES["student_t"]().model
    here = sample(model, draws=20, tune=70)
    spawned = sample(model, draws=20, tune=70, cores=2, mp_ctx="spawn", progressbar=True)
    np.testing.assert_allclose(spawned.posterior["sigma"], here.posterior["sigma"])
