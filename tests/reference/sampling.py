"""`pm.sample`, quietly and seeded."""

import pymc as pm


def sample(model, step=None, draws=3000, **options):
    defaults = {"tune": 500, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
    options = defaults | options
    return pm.sample(draws, step=step, model=model, compute_convergence_checks=False, **options)
