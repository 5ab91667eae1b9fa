"""A model's own log density, with and without the observations that PyMC imputes."""

import pymc as pm
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from cpzoo.distributions.introspect import children, once_per_model
from cpzoo.programs.point_function import PointFunction


@once_per_model
def model_density(model: pm.Model) -> PointFunction:
    """The model's log density, compiled once for all the steps on it."""
    return PointFunction(model, model.logp())


@once_per_model
def imputed(model: pm.Model) -> list[TensorVariable]:
    """The missing observations that PyMC has made into free variables, where they integrate out."""
    return [
        rv
        for rv in model.free_RVs
        if rv.name.endswith("_unobserved")
        and isinstance(rv.owner.op, RandomVariable)
        and not rv.owner.op.ndim_supp
        and not children(model, rv)
    ]


def likelihood_of(model: pm.Model, changepoints: TensorVariable) -> list[TensorVariable]:
    """The variables and potentials that the changes affect, less any imputed observations."""
    return [each for each in children(model, changepoints) if each not in imputed(model)]


def marginal_logp(model: pm.Model) -> TensorVariable:
    return model.logp([v for v in model.basic_RVs + model.potentials if v not in imputed(model)])


@once_per_model
def marginal_density(model: pm.Model) -> PointFunction:
    return PointFunction(model, marginal_logp(model)) if imputed(model) else model_density(model)
