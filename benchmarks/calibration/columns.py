"""Tables for the calibration: priors that do not depend on the data, and what is ranked."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.engine import density
from cpzoo.programs.base import Values
from cpzoo.programs.columns import ColumnsProgram
from cpzoo.results.posterior import Posterior

N = 24
_PLACEHOLDER = pd.DataFrame(1 + np.arange(3 * N).reshape(N, 3) % 5, columns=list("abc"))
_PLACEHOLDER = _PLACEHOLDER.mask(np.arange(3 * N).reshape(N, 3) % 11 == 4)
_PRIORS = {
    "beta": pm.Normal.dist(0.5, 0.4),
    "slope": pm.Normal.dist(0, 0.02),
    "season": pm.Normal.dist(0, 0.3),
    "loading": pm.Normal.dist(0.2, 0.15),
    "sigma": RootInverseGamma.dist(3, 0.5),
    "pacf": pm.TruncatedNormal.dist(0.3, 0.3, lower=-1, upper=1),
    **dict.fromkeys(("nu", "dispersion"), pm.LogNormal.dist(1.8, 0.4)),
}
#: Each has its arguments, and the scale of its jumps.
CASES = {
    "columns, correlation": (
        {"vary": ["level", "correlation"], "likelihood": {"a": "student_t"}, "order": {"b": 2}},
        0.5,
    ),
    "columns, bends": (
        {"vary": ["level", "slope", "spread"], "order": 1, "seasonal": {"a": 4}, "min_segment": 2},
        0.1,
    ),
    "columns, counts": (
        {"likelihood": {"a": "poisson", "b": "negative_binomial"}, "order": {"b": 1}},
        0.4,
    ),
}


def model(name: str, y: pd.DataFrame = _PLACEHOLDER) -> pm.Model:
    """A factor's spread gets a prior whose tails leave counts that can be drawn."""
    options, jump = CASES[name]
    priors = _PRIORS | {"jump": pm.StudentT.dist(6, mu=0, sigma=jump)}
    found = cz.models.segmented(y, changepoints=(0, 3), factors=1, priors=priors, **options)
    for key, value in {
        "sigma_shape": 4,
        "sigma_rate": 3,
        "jump_freedom": 10,
        "shape_scale": 0.3,
    }.items():
        values = found[key].get_value()
        values[-1] = value
        pm.set_data({key: values}, found)
    return found


def quantities(program: ColumnsProgram, draws: Values, table: np.ndarray) -> Values:
    """Each has a value for each draw, and none depends on how a factor is scaled."""
    layout, positions = program.layout, draws["changepoints"]
    views, changed = layout.views(draws | {"y": table}), layout.changed(draws)
    points = [program.point({k: v[i] for k, v in draws.items()}) for i in range(len(positions))]
    terms = [map(density.log_likelihood, program.problem.at(p.factors), p.members) for p in points]
    found = {
        "number of changes": (positions < N).sum(axis=1),
        "first position": positions.min(axis=1),
        "last position": np.where(positions < N, positions, 0).max(axis=1),
        "log likelihood": np.array(list(map(sum, terms))),
        "faint parts": ((layout.sizes(draws) < 1) & changed.any(axis=-1)).sum(axis=(1, 2)),
    }
    found |= {
        f"changes of {k}": changed[:, :, i].sum(axis=(1, 2)) for i, k in enumerate(layout.kinds)
    }
    found |= {
        f"changes in series {j}": changed[..., j].sum(axis=(1, 2)) for j in range(layout.series)
    }
    for name, values in views.all_parameters(list(_PLACEHOLDER)).items():
        found[name] = (
            values
            if values.ndim == 1
            else values[np.arange(len(values)), found["number of changes"]]
        )
    return found


def simulate_and_fit(
    name: str, rng: np.random.Generator, chains: int, draws: int
) -> tuple[Values, Values]:
    """Return the quantities' true values, and their draws."""
    y, truth = cz.simulate(model(name), random_seed=rng, return_parameters=True)
    while (y.nunique() < 2).any():  # a constant column would be set aside
        y, truth = cz.simulate(model(name), random_seed=rng, return_parameters=True)
    program = ColumnsProgram(fitted := model(name, y))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cz.CpzooWarning)  # poor mixing is no excuse
        idata = cz.fit(
            fitted, draws=draws, chains=chains, thin=4, random_seed=rng, progressbar=False
        )
    drawn, table = Posterior(idata).sample(), y.to_numpy()
    true = quantities(program, {k: truth[k][None] for k in program.names}, table)
    return true, quantities(program, {k: drawn[k] for k in program.names}, table)
