"""One replicate's ranks, and the tests that many replicates are put to."""

import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import eval_sh_legendre

import cpzoo as cz
from benchmarks.calibration import columns, own, subjects
from benchmarks.calibration.cases import CASES
from cpzoo.results.posterior import Posterior

#: Ranks are among the draws at this stride, which are all but independent.
CHAINS, DRAWS, STRIDE = 2, 500, 10
QUIET = {"cores": 1, "progressbar": False}


@cache
def _generator(name: str) -> pm.Model:
    return CASES[name].build(CASES[name].placeholder)


def quantities(draws: dict[str, np.ndarray], posterior: Posterior) -> dict[str, np.ndarray]:
    """Scalars with a value per draw. A regime that is switched off enters none of them."""
    positions, n = draws["changepoints"], len(draws["y"])
    number = (positions < n).sum(axis=1)
    terms = posterior.known_family().scores(draws)
    found = {
        "number of changes": number,
        "first position": positions.min(axis=1),
        "last position": np.where(positions < n, positions, 0).max(axis=1),
        # It depends on the data, so a sampler that returned the prior would fail here.
        "log likelihood": np.nansum(terms.reshape(len(terms), -1), axis=1),
    }
    if "knots" in draws:
        found["first knot"] = np.where(number > 0, draws["knots"][:, 0], -1)
    for name, variable in posterior.draws.items():
        if variable.dtype.kind != "f" or name in (
            "knots",
            "knot_fraction",
            "latent_missing",
            "cutpoints",
            "jump",
            "change",
            "sigma_new",
        ):
            continue
        values = draws[name]
        if values.ndim == 1:
            found[name] = values
        elif variable.dims[2] == "regime" and "path" not in posterior.draws.dims:
            values = values.reshape(*values.shape[:2], -1)
            for j in range(values.shape[2]):
                label = f"{name}[{j}]" if values.shape[2] > 1 else name
                found[f"{label}, first regime"] = values[:, 0, j]
                found[f"{label}, last regime"] = values[np.arange(len(number)), number, j]
        else:
            flat = values.reshape(len(values), -1)
            for j in sorted({flat.shape[1] // 16, flat.shape[1] // 2}):
                found[f"{name}[{j}]"] = flat[:, j]
    return found


def rank(truth: float, draws: np.ndarray, rng: np.random.Generator) -> float:
    """In (0, 1), with ties broken at random, so that it is uniform for a discrete value too."""
    below, tied = np.sum(draws < truth), np.sum(draws == truth)
    return (below + rng.random() * (tied + 1)) / (len(draws) + 1)


def _simulate_and_fit(name: str, rng: np.random.Generator) -> tuple[Any, dict, Any, int]:
    """A series that cpzoo warns about is drawn again, and counted.

    An explosive autoregression is one. Selecting on the series alone leaves the ranks uniform.
    """
    case = CASES[name]
    for redrawn in range(100):
        y, truth = cz.simulate(_generator(name), random_seed=rng, return_parameters=True)
        with warnings.catch_warnings(), suppress(cz.DataWarning):
            warnings.simplefilter("ignore", cz.CpzooWarning)  # poor mixing is no excuse
            warnings.simplefilter("error", cz.DataWarning)
            model = (case.fitted or case.build)(y)
            idata = cz.fit(model, draws=DRAWS, chains=CHAINS, random_seed=rng, **QUIET)
            return y, truth, idata, redrawn
    raise RuntimeError(f"Every series from {name} gives a DataWarning.")


def replicate(name: str, index: int, seed: int = 0) -> dict[str, Any]:
    """Simulate from PyMC's own graph, and fit by `cz.fit`."""
    rng = np.random.default_rng([seed, index, *name.encode()])
    if name not in CASES:
        kind = own if name in own.OWN else subjects if name in subjects.CASES else columns
        true, drawn = kind.simulate_and_fit(name, rng, CHAINS, DRAWS)
        return {
            "ranks": {k: rank(true[k][0], v[STRIDE - 1 :: STRIDE], rng) for k, v in drawn.items()},
            "p_change": np.mean(drawn["number of changes"] > 0),
            "changed": true["number of changes"][0] > 0,
            "redrawn": 0,
        }
    y, truth, idata, redrawn = _simulate_and_fit(name, rng)
    posterior = Posterior(idata)
    draws = posterior.sample(slice(STRIDE - 1, None, STRIDE))
    drawn = quantities(draws, posterior)
    true = quantities(draws | {key: value[None] for key, value in truth.items()}, posterior)
    return {
        "ranks": {key: rank(true[key][0], values, rng) for key, values in drawn.items()},
        # Of the first path, if there are several.
        "p_change": np.mean(posterior.changepoints[..., 0] < len(y)),
        "changed": truth["changepoints"][0] < len(y),
        "redrawn": redrawn,
    }


def uniformity(ranks: np.ndarray) -> float:
    """The p-value of Neyman's smooth test, whose four terms sense bias, spread, skew and tails."""
    degree = np.arange(1, 5)
    means = eval_sh_legendre(degree, np.asarray(ranks)[:, None]).mean(axis=0)
    return stats.chi2.sf(len(ranks) * np.sum((2 * degree + 1) * means**2), len(degree))


def reliability(p_change: np.ndarray, changed: np.ndarray) -> float:
    """The p-value of Spiegelhalter's test that events happen as often as they are said to."""
    weight = 1 - 2 * p_change
    spread = np.sqrt(np.sum(weight**2 * p_change * (1 - p_change)))
    return 2 * stats.norm.sf(abs(np.sum(weight * (changed - p_change))) / spread)
