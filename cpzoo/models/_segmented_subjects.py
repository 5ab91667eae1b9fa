"""The segmented regression of a long table, in which each subject has its own line and knot."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo._compat import add_labels
from cpzoo.data.along import Along
from cpzoo.data.groups import Groups
from cpzoo.distributions.introspect import fixed_parameters
from cpzoo.distributions.types import Priors
from cpzoo.engine.priors import what_prior
from cpzoo.engine.subjects.problem import TERMS
from cpzoo.models import _segmented_draws as from_draws
from cpzoo.models._priors import declare, merge_priors
from cpzoo.models.declare import declare_along, new_model, observe
from cpzoo.models.segmented_inputs import Inputs
from cpzoo.programs import subject_draws
from cpzoo.programs.family import Family
from cpzoo.programs.segmented_draws import Draws
from cpzoo.programs.subject_draws import SUBJECTS_TITLE, as_one_series, term_sets
from cpzoo.programs.subjects import FAMILIES, SubjectsProgram
from cpzoo.samplers.compiled_sweep import CompiledSweep


def _default_priors(given: Inputs, along: Along, groups: Groups, terms: np.ndarray) -> Priors:
    """A change is scaled to how far a subject's own values move, and a level to all of them."""
    likelihood, times = given.likelihood, along.clock.times
    seen = given.y.notna().to_numpy() & (given.size > 0)
    links, floor = likelihood.scale(given.y.to_numpy()[seen], 1.0 * given.size[seen])
    own = groups._replace(codes=groups.codes[seen])
    signal, moves = (max(each.std(), floor) for each in (links, own.within(links)))
    rise = moves / max(own.within(times[seen]).std(), times[-1] / 100)
    spread = np.array([2 * signal, rise, moves, rise])[terms]
    priors = {
        "population": pm.Normal.dist(links.mean() * (terms == 0), 2.5 * spread),
        "spread": pm.HalfNormal.dist(spread),
        "knot": pm.Uniform.dist(0, times[-1]),
        "knot_spread": pm.HalfNormal.dist(times[-1] / 6),
        "share": pm.Beta.dist(1, 1),
    }
    if given.coefficients[1:]:
        priors["beta"] = pm.Normal.dist(0, 5 * signal / given.covariates.std(axis=0))
    if not likelihood.has_link:
        priors["sigma"] = pm.HalfNormal.dist(moves)
    if likelihood.has_shape:
        priors[likelihood.shape_name] = pm.LogNormal.dist(
            *likelihood.shape_prior(moves, floor, False)
        )
    return priors


def segmented_subjects(
    given: Inputs, along: Along, groups: Groups, number: np.ndarray, priors: Priors | None
) -> pm.Model:
    """``number`` weighs no change in the population against one."""
    if len(number) != 2 or not number[1]:
        raise ValueError(
            "With groups a subject has one change at most: changepoints is 1 or (0, 1)."
        )
    if set(given.kinds) - {"level", "slope"}:
        raise ValueError(f'With groups, vary may name "level" and "slope"; got {given.kinds}.')
    terms = np.flatnonzero([True, given.has_trend, "level" in given.kinds, "slope" in given.kinds])
    priors = merge_priors(dict(_default_priors(given, along, groups, terms)), priors)
    for key, prior in priors.items():
        if fixed_parameters(prior, FAMILIES[key]) is None:
            family = FAMILIES[key].__name__.removesuffix("RV")
            raise ValueError(f"With groups, the prior of {key} must be a {family}.")
    chances = number[1] * what_prior([True] * len(given.kinds))
    chances[0], y, n = number[0], given.y, len(given.y)
    coords = given.coords() | {"term": [TERMS[j] for j in terms], "changes": range(2)}
    coords |= {"covariate": given.coefficients[1:]} if "beta" in priors else {}
    name = y.name if isinstance(y.name, str) else ""
    with new_model(y, number, **coords, what_value=range(len(chances))) as model:
        add_labels(model, "subject", groups.names)
        model.add_coord("y_name", [name])
        pm.Data("y_named", np.ones(1), dims="y_name")
        pm.Data("subject_rows", np.bincount(groups.codes, y.notna()).astype(int), dims="subject")
        pm.Data("number_prior", number, dims="changes")
        pm.Data("term_code", terms, dims="term")
        declare_along(along)
        data, owner = given.declare_data(), pm.Data("subject_of", groups.codes, dims="time")

        what = pm.Categorical("what", pm.Data("what_prior", chances, dims="what_value"))
        population, spread = (declare(k, priors[k], ("term",)) for k in ("population", "spread"))
        knot, knot_spread, share = (
            declare(k, priors[k], ()) for k in ("knot", "knot_spread", "share")
        )
        own = pm.Normal("subject_terms", population, spread, dims=("subject", "term"))
        knots = pm.Normal("subject_knot", knot, knot_spread, dims="subject")
        changes = pm.Bernoulli("subject_changes", share, dims="subject")

        clock = data["clock"]
        m = pt.clip(pt.searchsorted(clock, knot[None], side="right"), 1, n - 1)
        pm.Deterministic("changepoints", pt.where(what > 0, m, n), dims="slot")
        past = clock - knots[owner]
        after = (past > 0) * changes[owner]
        basis = [pt.ones_like(clock), clock - clock.mean(), 1.0 * after, after * past]
        own *= pt.as_tensor(term_sets(terms))[what]
        mean = (pt.stack([basis[j] for j in terms], axis=1) * own[owner]).sum(axis=1)
        if "beta" in priors:
            beta = declare("beta", priors["beta"], ("covariate",))
            mean += subject_draws.centred_covariates(data["design"]) @ beta
        _observe(given, mean, data, priors)
    return FAMILY.sign(model)


def _observe(
    given: Inputs, mean: TensorVariable, data: dict[str, TensorVariable], priors: Priors
) -> None:
    likelihood, name = given.likelihood, given.likelihood.shape_name
    shape = declare(name, priors[name], ()) if name else None
    law, parameters = likelihood.in_pymc(pm.math, data.get(likelihood.size_name), shape, mean)
    if not likelihood.has_link:
        sigma = declare("sigma", priors["sigma"], ())
        parameters["sigma"] = pt.sqrt(sigma**2 + data["errors"] ** 2) if "errors" in data else sigma
    values = "counts" if likelihood.support == "counts" else "values"
    observe(getattr(pm, law), given.y, values, **parameters)


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    raise ValueError("Subjects are no series in time, so they have no forecast.")


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[CompiledSweep]:
    return [CompiledSweep(program=partial(SubjectsProgram, method=method), model=model)]


FAMILY = Family(
    build=segmented_subjects,
    title=SUBJECTS_TITLE,
    program=SubjectsProgram,
    steps=_steps,
    moments=lambda draws: from_draws.moments(as_one_series(draws)),
    log_likelihood=lambda draws: from_draws.log_likelihood(as_one_series(draws)),
    forecast=_forecast,
    effects=lambda draws, names: subject_draws.effects(draws),
    hidden=("subject_terms", "subject_knot"),
    for_detect=False,
)
