"""`pm.sample`, quietly and seeded; and results with made-up draws."""

import numpy as np
import pymc as pm

from cpzoo._compat import make_result
from cpzoo.inference.groups import labelled


def sample(model, step=None, draws=3000, **options):
    defaults = {"tune": 500, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
    options = defaults | options
    return pm.sample(draws, step=step, model=model, compute_convergence_checks=False, **options)


def result_at(model, draws=400, **values):
    """Made-up draws, all at these values or cycling through a tuple of them."""
    cycles = {k: v if isinstance(v, tuple) else (v,) for k, v in values.items()}
    arrays = {
        k: np.array([[v[i % len(v)] for i in range(draws)]] * 2, dtype=model[k].dtype)
        for k, v in cycles.items()
    }
    observed = pm.backends.arviz.find_observations(model)
    return make_result(
        {
            "posterior": labelled(model, arrays),
            "observed_data": labelled(model, observed, sampled=False),
        }
    )
