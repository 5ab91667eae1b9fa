"""The segmented regression of several columns, whose changes fall at shared times.

The columns and their factors are the *series*. A change alters some kinds of thing. For each of
those it has a *pattern*, and touches one series that leads, and each that follows.
"""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import create_partial_observed_rv
from pytensor.tensor import TensorVariable

from cpzoo._compat import add_labels
from cpzoo.distributions import by_regime
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.distributions.errors import AutoregressiveErrors
from cpzoo.models import _segmented_draws as from_draws
from cpzoo.models.declare import declare_changepoints, new_model
from cpzoo.programs.column_layout import DIMENSIONS, Layout, Observations
from cpzoo.programs.columns import ColumnsProgram
from cpzoo.programs.family import Family
from cpzoo.programs.segmented_draws import JOINT_TITLE, Draws
from cpzoo.samplers.compiled_sweep import CompiledSweep

Tensors = dict[str, TensorVariable]


def segmented_columns(
    y: pd.DataFrame, arrays: Draws, coords: dict[str, list], number: np.ndarray, min_segment: int
) -> pm.Model:
    layout, n = Layout(arrays, coords["coefficient"]), len(y)
    series = [*map(str, y.columns), *coords.get("factor", ())]
    with new_model(y, number, series=series, **coords) as model:
        add_labels(model, "column", y.columns)
        data = {name: pm.Data(name, each, dims=DIMENSIONS[name]) for name, each in arrays.items()}
        m = declare_changepoints(number, min_segment)
        changed, size = _declare_what(layout, m < n)

        jump = pm.StudentT(
            "jump",
            data["jump_freedom"],
            mu=0,
            sigma=data["jump_scale"],
            dims=("slot", "series", "moving_term"),
        )
        of_kind = np.equal.outer(np.arange(len(layout.kinds)), arrays["term_kind"])
        change = jump * ((changed * size[..., None])[..., None] * of_kind).sum(axis=1)
        steps = change @ np.eye(layout.width)[arrays["moving"]]
        knots = data["clock"][m - 1, None, None]  # a line stays joined where it bends
        steps -= knots * steps[..., layout.slope, None] * np.eye(1, layout.width)
        first = pm.Normal(
            "beta_first", data["beta_mean"], data["beta_scale"], dims=("series", "term")
        )
        beta = pt.concatenate([first[None], first + steps.cumsum(axis=0)])[: len(number)]
        beta = pm.Deterministic("beta", beta * data["uses"], dims=("regime", "series", "term"))

        basis = [data["design"], data["clock"][:, None]]
        if "frequency" in data:
            basis.append(pt.cos(data["clock"][:, None] * data["frequency"] - data["phase"]))
        now, steady = by_regime(beta, m, n), layout.width - layout.factors
        mean = (now[..., :steady] * pt.concatenate(basis, axis=1)[:, None]).sum(axis=-1).T
        noise = _declare_noise(layout, data, changed[:, -1], m)
        if layout.factors:
            own = np.arange(layout.columns, layout.series)
            factors = _errors(layout, own, mean[own], noise, layout.likelihoods[-1].has_shape)
            model.register_rv(factors, "factors", dims=("factor", "time"))
            mean += (now[..., steady:] * factors.T[:, None]).sum(axis=-1).T
        if len(layout.latent):
            model.add_coord("latent_column", [series[j] for j in layout.latent])
            latent = _errors(layout, layout.latent, pt.zeros((len(layout.latent), n)), noise)
            model.register_rv(latent, "latent", dims=("latent_column", "time"))
            mean = pt.inc_subtensor(mean[layout.latent], latent)
        for each in layout.observations:
            _observe(each, layout, data, mean, noise)
    return FAMILY.sign(model)


def _declare_what(layout: Layout, is_used: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return what changes as (slot, kind, series), and the factor on its jumps as (slot, kind)."""
    kinds, parts = len(layout.kinds), ("slot", "kind")
    what = pm.Categorical("what", layout.what, dims="slot") if kinds > 1 else np.ones(1, int)
    has_kind = pt.as_tensor(np.arange(2**kinds)[:, None] >> np.arange(kinds) & 1)[what]
    pattern = pm.Categorical("pattern", layout.pattern.reshape(kinds, -1), dims=parts)
    leader = pm.Categorical("leader", layout.lead, dims=parts)
    share = pt.as_tensor(np.tile(layout.shares, 2))[pattern]
    follows = pm.Bernoulli("follows", share[..., None], dims=(*parts, "series"))
    touched = pt.maximum(follows, pt.eq(leader[..., None], np.arange(layout.series)))
    changed = touched * (has_kind * is_used[:, None])[..., None] * (layout.lead > 0)
    pm.Deterministic("changed", changed.astype("int8"), dims=(*parts, "series"))
    return changed, pt.where(pattern < len(layout.shares), 1.0, np.float64(layout.faintness))


def _declare_noise(
    layout: Layout, data: Tensors, spread_changes: TensorVariable, m: TensorVariable
) -> Tensors:
    """Every series has each parameter. Those that it does not use follow their priors."""
    prior = data["sigma_shape"], data["sigma_rate"]
    if "spread" in layout.kinds:  # a regime takes its own sigma, or keeps the one before
        own = RootInverseGamma("sigma_new", *prior, dims=("regime", "series"))
        regimes = len(pm.modelcontext(None).coords["regime"])
        latest = pt.concatenate([np.zeros((1, layout.series), int), spread_changes])[:regimes]
        latest *= np.arange(regimes)[:, None]
        for shift in 2 ** np.arange((regimes - 1).bit_length()):  # a running maximum, by doubling
            latest = pt.maximum(latest, latest[np.maximum(np.arange(regimes) - shift, 0)])
        sigma = own[latest, np.arange(layout.series)]
        sigma = by_regime(
            pm.Deterministic("sigma", sigma, dims=("regime", "series")), m, layout.n
        ).T
    else:
        sigma = RootInverseGamma("sigma", *prior, dims="series")[:, None] * np.ones(layout.n)
    noise = {"sigma": sigma}
    if lags := layout.data["order"].max():
        pacf = pm.TruncatedNormal(
            "pacf", data["pacf_mean"], data["pacf_scale"], lower=-1, upper=1, dims=("series", "lag")
        )
        noise["pacf"] = pacf * (np.arange(lags) < layout.data["order"][:, None])
    if any(each.has_shape for each in layout.likelihoods):
        noise["shape"] = pm.LogNormal(
            "shape", data["shape_mean"], data["shape_scale"], dims="series"
        )
    return noise


def _errors(
    layout: Layout, own: np.ndarray, mean: TensorVariable, noise: Tensors, is_heavy: bool = False
) -> TensorVariable:
    """Return the law of some series, as (series, time), about their means."""
    if not (lags := layout.data["order"][own].max()):
        law = partial(pm.StudentT.dist, noise["shape"][own, None]) if is_heavy else pm.Normal.dist
        return law(mu=mean, sigma=noise["sigma"][own], shape=(len(own), layout.n))
    pacf = pt.specify_shape(noise["pacf"][own, :lags], (len(own), int(lags)))
    nu = noise["shape"][own] if is_heavy else np.zeros(len(own))
    return AutoregressiveErrors.dist(mean, pacf, noise["sigma"][own], nu, size=len(own))


def _observe(
    group: Observations, layout: Layout, data: Tensors, mean: TensorVariable, noise: Tensors
) -> None:
    model, (name, own, likelihood, is_process) = pm.modelcontext(None), group
    seen, values = layout.data["seen"].T[own] > 0, layout.data["modelled"].T[own]
    if is_process:
        law = _errors(layout, own, mean[own], noise, likelihood.has_shape)
        if not seen.all():
            model.add_coord(f"{name}_missing_time", range(np.count_nonzero(~seen)))
            (law, _), (missing, _), _ = create_partial_observed_rv(law, ~seen)
            model.register_rv(missing, f"{name}_missing", dims=(f"{name}_missing_time",))
            values = values[seen]
        model.register_rv(law, name, observed=pm.Data(f"{name}_values", values))
        return
    rows, times = np.nonzero(seen)
    size = data[likelihood.size_name][times, own[rows]] if likelihood.size_name else None
    shape = noise["shape"][own[rows]] if likelihood.has_shape else None
    kind, parameters = likelihood.in_pymc(pm.math, size, shape, mean[own[rows], times])
    parameters |= {} if likelihood.has_link else {"sigma": noise["sigma"][own[rows], times]}
    getattr(pm, kind)(name, **parameters, observed=pm.Data(f"{name}_values", values[seen]))


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    views = Layout(draws).views(draws)
    means, variances = zip(
        *map(from_draws.moments, map(views.folded, range(len(views)))), strict=True
    )
    return np.stack(means, axis=-1), np.stack(variances, axis=-1)


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    """Each column goes on given the factors' own forecasts, so their draws are correlated."""
    layout, found = Layout(draws), []
    views, past = layout.views(draws), draws.get("factors", np.zeros((1, 0, layout.n)))
    ahead = np.zeros((len(views.m), layout.factors, len(future["design"])))
    plain = future | {"design": future["design"][:, :1]}
    for k, own in enumerate(views.factors):  # it is as if the factor were 0, less its values
        ahead[:, k] = from_draws.forecast(
            own | {"y": np.zeros(layout.n), "offset": -past[:, k]}, plain, rng
        )
    last = (views.m < layout.n).sum(axis=1)
    for j in range(layout.columns):
        own, loadings, _ = views.own(j)
        loadings = loadings[np.arange(len(last)), last, None]
        own["offset"] = (loadings @ past)[:, 0]
        if j in layout.latent:
            own["latent"] = draws["latent"][:, layout.latent.searchsorted(j)]
        given: Draws = {
            name: future[name][:, j] for name in ("exposure", "trials") if name in future
        }
        given |= {"design": future["design"][:, layout.data["uses"][j, : layout.slope] > 0]}
        found.append(from_draws.forecast(own, given | {"offset": (loadings @ ahead)[:, 0]}, rng))
    return np.stack(found, axis=-1)


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[CompiledSweep]:
    return [CompiledSweep(program=partial(ColumnsProgram, method=method), model=model)]


FAMILY = Family(
    build=segmented_columns,
    title=JOINT_TITLE,
    program=ColumnsProgram,
    steps=_steps,
    moments=_moments,
    log_likelihood=None,
    forecast=_forecast,
    effects=lambda draws, names: list(Layout(draws, names).views(draws).all_effects()),
    for_detect=False,
)
