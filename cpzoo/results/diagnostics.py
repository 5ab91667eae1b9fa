"""Convergence checks for a posterior whose dimension varies.

A regime that is switched off follows its prior and mixes perfectly, which would hide a stuck
chain. So the checks look at what always exists: the number of changes, their positions, and the
parameters of the first and last regimes in use.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from cpzoo._compat import Result, arviz
from cpzoo.results.posterior import Posterior

#: Monte Carlo error that `fit` aims for on the probability of each number of changes.
TARGET_ERROR = 0.01
LARGEST_R_HAT, SMALLEST_ESS = 1.01, 400
#: The attribute with the share of the checked draws that the model rules out, if there are any.
IMPOSSIBLE = "cpzoo_impossible"
_FEWEST_DRAWS, _MOST_SLOTS = 20, 20


@dataclass(frozen=True)
class Diagnosis:
    #: The largest Monte Carlo standard error of the probability of a number of changes.
    number_error: float
    warnings: list[str]

    @property
    def settled(self) -> bool:
        return not self.warnings and self.number_error <= TARGET_ERROR


def _dataset(quantities: dict[str, np.ndarray]) -> xr.Dataset:
    """The quantities that vary, as floats. A lone chain is compared with itself, half to half."""
    varying = {name: values for name, values in quantities.items() if values.min() != values.max()}
    if not varying:
        return xr.Dataset()
    stack = np.stack(list(varying.values()), axis=-1).astype(float)
    if len(stack) == 1:
        stack = np.stack(np.split(stack[0, stack.shape[1] % 2 :], 2))
    return xr.Dataset({"q": (("chain", "draw", "name"), stack)}, {"name": list(varying)})


def standard_error(draws: np.ndarray) -> float:
    """The Monte Carlo standard error of the mean of a (chain, draw) array."""
    return _largest_error({"": draws})


def _largest_error(events: dict[str, np.ndarray]) -> float:
    """The largest Monte Carlo standard error among the probabilities of some events."""
    data = _dataset(events)
    if not data:
        return 0.0
    return float(
        (data["q"].std(("chain", "draw")) / arviz().ess(data, method="mean")["q"] ** 0.5).max()
    )


def _parameter_warnings(posterior: Posterior) -> list[str]:
    quantities = {}
    for name, values in posterior.parameters().items():
        if values.ndim == 2:
            quantities[name] = values
            continue
        values = np.nan_to_num(values)  # a parameter that only some regimes have
        last = np.minimum(posterior.number, values.shape[-1] - 1)[..., None]
        quantities[f"{name} in the first regime"] = values[..., 0]
        quantities[f"{name} in the last regime"] = np.take_along_axis(values, last, -1)[..., 0]
    data = _dataset(quantities)
    if not data:
        return []
    found = []
    r_hat = arviz().rhat(data)["q"].to_series().fillna(np.inf)
    ess = arviz().ess(data)["q"].to_series().fillna(0)
    if r_hat.max() > LARGEST_R_HAT:
        found.append(f"The chains disagree on {r_hat.idxmax()} (R-hat {r_hat.max():.3f}).")
    if ess.min() < SMALLEST_ESS:
        found.append(f"There are only {ess.min():.0f} effective draws of {ess.idxmin()}.")
    return found


def diagnose(posterior: Posterior) -> Diagnosis:
    number, positions = posterior.number, posterior.changepoints
    if number.shape[1] < _FEWEST_DRAWS:
        return Diagnosis(np.nan, [f"{number.shape[1]} draws are too few to check convergence."])
    below = {
        f"{slot}: {edge}": positions[..., slot] <= edge
        for slot in range(0, number.max(), max(number.max() // _MOST_SLOTS, 1))
        for edge in np.quantile(positions[..., slot], [0.1, 0.5, 0.9], method="lower")
    }
    if posterior.draws.attrs.get("method") == "independent":
        error = float(np.sqrt(max((number == k).var() for k in np.unique(number)) / number.size))
        rough = f"{number.size} draws leave a Monte Carlo error of {error:.3f}. Run more draws."
        return Diagnosis(error, [rough] * (error > 1.5 * TARGET_ERROR))
    with np.errstate(all="ignore"):
        number_error = _largest_error({str(k): number == k for k in np.unique(number)})
        position_error, found = _largest_error(below), _parameter_warnings(posterior)
    if not number_error <= 1.5 * TARGET_ERROR:
        found.insert(
            0,
            f"The number of changes has probabilities with a Monte Carlo error of "
            f"{number_error:.3f}.",
        )
    elif not position_error <= 0.5 / SMALLEST_ESS**0.5:
        found.insert(
            0, f"The change's position mixes poorly (Monte Carlo error {position_error:.3f})."
        )
    return Diagnosis(number_error, [" ".join([*found, "Run more draws."])] if found else [])


def diagnose_all(posterior: Posterior) -> Diagnosis:
    """Over every set of changes in the model."""
    views = posterior.sets()
    each, names = (
        list(map(diagnose, views)),
        [f"{view.label}: " * (len(views) > 1) for view in views],
    )
    warnings = [
        name + text for name, found in zip(names, each, strict=True) for text in found.warnings
    ]
    return Diagnosis(max(diagnosis.number_error for diagnosis in each), warnings)


def lasting_warnings(posterior: Posterior) -> list[str]:
    """More draws do not cure these."""
    share = float(posterior.stats["diverging"].mean()) if "diverging" in posterior.stats else 0.0
    found = [f"NUTS diverged in {share:.1%} of the draws. Raise target_accept."] * (share > 0.001)
    if share := posterior.draws.attrs.get(IMPOSSIBLE):
        found.append(
            f"The model's density is zero or undefined at {share:.0%} of the draws that were "
            "checked, so they are not from its posterior. Do not use this result, and please "
            "report the model."
        )
    return found


def geweke(result: Result, first: float = 0.1, last: float = 0.5) -> pd.DataFrame:
    """Geweke's (1992) test that each chain's first part has the same mean as its last.

    It covers the number of changes and every parameter that has no regime. Constants are left out.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.autoregression(cz.datasets.load("nile")["flow"], order=0)
    >>> table = cz.geweke(cz.fit(model, chains=2, random_seed=1, progressbar=False))
    >>> table.index.tolist()
    [('n_changepoints', 0), ('n_changepoints', 1)]
    >>> bool((table["z"].abs() < 5).all())  # no chain drifts
    True
    """
    if not (first > 0 and last > 0 and first + last <= 1):
        raise ValueError(
            f"first and last must be positive shares that fit in a chain; got {first}, {last}."
        )
    posterior = Posterior(result)
    quantities = {"n_changepoints": posterior.number} | posterior.parameters()
    scores = {}
    for name, values in quantities.items():
        for chain, draws in enumerate(values if values.ndim == 2 else ()):
            early, late = draws[: int(first * len(draws))], draws[-int(last * len(draws)) :]
            if error := np.hypot(standard_error(early[None]), standard_error(late[None])):
                scores[name, chain] = (early.mean() - late.mean()) / error
    index = pd.MultiIndex.from_tuples(scores, names=["quantity", "chain"])
    z = pd.Series(scores.values(), index, dtype=float)
    return pd.DataFrame({"z": z, "p_value": 2 * ndtr(-z.abs())})
