"""Refusing a user's model that cannot mean what it was written to mean."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from cpzoo.distributions.axis import axis_of
from cpzoo.distributions.changepoints import WeightedChangepointsRV
from cpzoo.distributions.introspect import (
    INTERPRETED,
    children,
    evaluate,
    once_per_model,
    parameters,
)
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.jit import Floats
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import differ, flat_terms, generic_point
from cpzoo.programs.switchpoints import meetings

#: So many of a variable's first and last values are checked for an improper prior.
_CHECKED = 50


@np.errstate(all="ignore")
def check_sizes(model: pm.Model, sets: list[Locations]) -> None:
    """Refuse changepoints that do not fit the data or the regimes, however those are indexed."""
    users = children(model, sets[0].rv)
    if sets[0].scalar or not users:
        return
    _check_axis(model, sets[0].rv)
    _check_location(model, sets[0].rv)
    graph = flat_terms(model, users)
    terms, name = PointFunction(model, graph, mode=INTERPRETED), sets[0].rv.name
    try:
        terms(model.initial_point(0))  # PyMC starts from the most changes
    except IndexError as error:
        most = max(each.prior.most for each in sets)
        raise ValueError(
            f"Up to {most} changes in {name} need {most + 1} regimes, and a variable has too few "
            f"({str(error).splitlines()[0]}). Give it a row for each regime."
        ) from None
    point = generic_point(model, np.random.default_rng(0))
    leaves = [leaf for leaf in ancestors([graph]) if isinstance(leaf, TensorVariable)]
    lengths = {size for leaf in leaves if not leaf.owner for size in _shape(leaf, point)}
    for each in {each.prior.n: each for each in sets}.values():

        def at(position: int, each: Locations = each) -> Floats:
            return terms(each.write(point, np.full_like(each.slots([]), position)))

        with suppress(IndexError):  # a model may look something up by a change's position
            if verdict := _misfit(at, each.prior.n, lengths):
                raise ValueError(
                    f"{name} is for a series of length {each.prior.n}, but the model's series is "
                    f"{verdict}. Give Changepoints the number of times."
                )


def _check_axis(model: pm.Model, rv: TensorVariable) -> None:
    """Along an axis the changes count its distinct values, and are not themselves such values."""
    if not (axis := axis_of(rv)) or axis.labels.dtype.kind not in "iuf":
        return
    for [array] in (evaluate([m.array]) or [] for m in meetings(model, rv) if m.direct):
        values = np.unique(array)
        if np.array_equal(values, axis.labels) and not np.array_equal(values, range(len(values))):
            raise ValueError(
                f"{rv.name} counts the distinct values of along, and the model sets it against "
                "those values themselves. Use by_regime; or for a knot in their units, "
                f"pt.as_tensor(np.unique(along))[{rv.name} - 1], the last value before the change."
            )


def _check_location(model: pm.Model, rv: TensorVariable) -> None:
    if isinstance(rv.owner.op, WeightedChangepointsRV):
        logs = PointFunction(
            model, model.replace_rvs_by_values(parameters(rv)[3:4]), mode=INTERPRETED
        )
        if np.isnan(logs(model.initial_point(0))[0]).any():
            raise ValueError(
                f"The location of {rv.name} has negative or undefined weights at the model's "
                "initial point. It takes weights, and not their logarithms."
            )


def _misfit(at: Callable[[int], Floats], n: int, lengths: set[int]) -> str:
    """A change may reach beyond n for a good reason, as a smooth one does. The signs of a wrong n
    are that its reach ends just at another of the model's lengths, or that some terms stay in the
    last regime wherever the changes are."""
    none, far = at(n), at(2 * max([n, *lengths]))
    for length in sorted(lengths) if n not in lengths else ():
        if length > 3 and differ(at(length - 2), far).any() and not differ(at(length), far).any():
            return "longer" if length > n else "shorter"
    beyond = differ(none, far) & np.isfinite(none) & np.isfinite(far)
    for position in (0, n // 2, n - 1):
        beyond &= ~differ(none, at(position))
    return "longer" if beyond.any() else ""


def _shape(leaf: TensorVariable, point: Point) -> tuple[int, ...]:
    is_data = hasattr(leaf, "data") or hasattr(leaf, "get_value")
    [value] = (evaluate([leaf]) if is_data else None) or [point.get(leaf.name, np.zeros(()))]
    return np.shape(value)


def _may_be_improper(rv: TensorVariable) -> bool:
    """PyMC's other distributions are proper, but it cannot vouch for these."""
    name = type(rv.owner.op).__name__
    return rv.dtype.startswith("float") and name.startswith(("Flat", "HalfFlat", "CustomDist"))


def _with_fewest_changes(model: pm.Model, point: Point) -> Iterator[Point]:
    """Points at which as many regimes are out of use as the prior allows. A switchpoint may empty
    a regime at either end of its range."""
    sets = [each for rv in changepoint_variables(model) for each in Locations.each(model, rv)]
    for first in (True, False)[: 1 + any(each.scalar for each in sets)] if sets else ():
        for each in sets:
            end = each.slots([1 if first else each.prior.n - 1])
            point = each.write(point, end if each.scalar else each.spaced(each.prior.fewest))
        yield point


@once_per_model
@np.errstate(all="ignore")
def check_priors(model: pm.Model) -> None:
    """Refuse a parameter whose density has no finite integral while its regime is out of use.

    A flat prior is fine where the data always reach it, or where a Potential makes it proper. So
    the test is on the density itself, far out in both directions.
    """
    for rv in filter(_may_be_improper, model.free_RVs):
        key, start = model.rvs_to_values[rv].name, model.initial_point(0)
        density = PointFunction(model, model.logp([rv, *children(model, rv)]), mode=INTERPRETED)
        # On its own scale a density must fall faster than 1 / x; on a log scale any fall will do.
        plain = model.rvs_to_transforms[rv] is None
        distances, least = ((1e30, 1e60), np.log(1e30)) if plain else ((150, 300), 0)
        flat = np.arange(start[key].size)
        points = []
        with suppress(UnsupportedModelError):
            points = list(_with_fewest_changes(model, start))
        for point, index, sign in product(points, {*flat[:_CHECKED], *flat[-_CHECKED:]}, (1, -1)):
            moved = [np.where(flat == index, sign * far, point[key].ravel()) for far in distances]
            near, far = (density(point | {key: x.reshape(point[key].shape)}) for x in moved)
            if np.isfinite(near) and near - far < least + 1e-6:
                raise ValueError(
                    f"The prior of {rv.name} is improper, and the data do not always constrain it: "
                    "a regime that is not in use follows its prior alone, so the model has no "
                    f"posterior. Give {rv.name} a proper prior, such as a Normal or a HalfNormal "
                    "on the scale of the data."
                )
