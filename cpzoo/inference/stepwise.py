"""Fitting through `pm.sample`, for models that no compiled program covers."""

from collections import defaultdict
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.base import BaseTrace
from pymc.sampling.parallel import Draw
from pymc.step_methods.compound import BlockedStep

from cpzoo._compat import Result, groups_of, make_result
from cpzoo.errors import ConvergenceWarning, warn
from cpzoo.inference.compiled import FIRST_DRAWS
from cpzoo.inference.groups import is_path, thinned_group
from cpzoo.inference.store import PATH_BUDGET, path_stride
from cpzoo.interrupts import heed_interrupt
from cpzoo.programs.density import marginal_density
from cpzoo.results.diagnostics import IMPOSSIBLE, Diagnosis, diagnose_all
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import THINNED, Posterior

#: About so many of each chain's draws are checked against the model's density.
_CHECKED = 100


def sample_stepwise(
    model: pm.Model, chosen: list[BlockedStep], draws: int | None, thin: int, **options: Any
) -> tuple[Result, Diagnosis | None]:
    """With ``draws=None``, run again at four times the length until it settles, twice at most.

    There is no diagnosis if the draws cannot be read.
    """
    for length in [draws] if draws else [FIRST_DRAWS, 4 * FIRST_DRAWS, 16 * FIRST_DRAWS]:
        result = _sample(model, length * thin, thin, step=chosen, **options)
        posterior = _read(result, model)
        if posterior is None:
            return result, None
        diagnosis = diagnose_all(posterior)
        if posterior.number.shape != (options["chains"], length):
            chains, kept = posterior.number.shape
            warn(f"Interrupted: keeping {kept} draws of {chains} chains.", ConvergenceWarning)
            break
        if diagnosis.settled:
            break
    assert posterior is not None
    terms = 8 * posterior.number.size * sum(each.y.size for each in posterior.sets())
    if (
        posterior.family
        or not model.observed_RVs
        or THINNED in groups_of(result)
        or terms > PATH_BUDGET
    ):
        return posterior.idata, diagnosis
    return with_log_likelihood(posterior.idata, model=model), diagnosis


def _read(result: Result, model: pm.Model) -> Posterior | None:
    """Whatever goes wrong in reading an unusual model, its draws must not be lost."""
    try:
        return Posterior(result, model)
    except Exception as error:
        warn(
            f"The draws are unchecked, as cpzoo cannot read this model: {error}", ConvergenceWarning
        )
        return None


def _sample(model: pm.Model, sweeps: int, thin: int, tune: int, **options: Any) -> Result:
    # PyMC holds the warm-up too, and copies its trace twice on the way out.
    stride = path_stride(model, 2 * options["chains"] * (sweeps + tune))
    variables = [variable.name for variable in model.free_RVs + model.deterministics]
    paths = {
        rv.name: model.rvs_to_values[rv].name
        for rv in model.free_RVs
        if stride > 1 and is_path(model, rv.name) and model.rvs_to_transforms[rv] is None
    }
    kept: dict[tuple[str, int], list] = defaultdict(list)
    density, possible = marginal_density(model), list[bool]()

    def after_each(trace: BaseTrace, draw: Draw) -> None:
        heed_interrupt()
        if not draw.tuning and (draw.draw_idx - tune) % max(sweeps // _CHECKED, 1) == 0:
            possible.append(bool(np.isfinite(density(draw.point))))
        if not draw.tuning and (draw.draw_idx - tune) % (stride * thin) == 0:
            for name, key in paths.items():
                kept[name, draw.chain].append(np.array(draw.point[key]))

    result = pm.sample(
        sweeps,
        tune=tune,
        model=model,
        var_names=[name for name in variables if name not in paths] if paths else None,
        callback=after_each,
        compute_convergence_checks=False,  # ours leave out the regimes that are switched off
        **options,
    )
    groups = groups_of(result)
    for name in ("posterior", "sample_stats"):
        group = groups[name].isel(draw=slice(None, None, thin))
        groups[name] = group.assign_coords(draw=np.arange(group.sizes["draw"]))
    if not all(possible):
        groups["posterior"].attrs[IMPOSSIBLE] = 1 - np.mean(possible)
    if paths:
        thinned = groups["posterior"].isel(draw=slice(None, None, stride))
        values = {
            rv.name: thinned[rv.name].to_numpy() for rv in model.free_RVs if rv.name in thinned
        }
        for name in paths:
            chains = [kept[name, chain][: thinned.sizes["draw"]] for chain in thinned["chain"].data]
            values[name] = np.array(chains)
        groups[THINNED] = thinned_group(model, values, stride)
    return make_result(groups)
