"""Learning how a user's model depends on its changes, by evaluating it.

A model can say "this regime's rate" in many ways: `by_regime`, an index of its own, a switch. All
of them give the same numbers, so the structure is read from the numbers and not from the graph.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, children, evaluate, once_per_model
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction


def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def nudged(point: Point, key: str, index: int) -> Point:
    """With one element a little nearer to 0, which keeps a scale or a probability valid."""
    values = np.array(point[key])
    values.flat[index] = 0.999 * values.flat[index] or 1e-3
    return {**point, key: values}


@np.errstate(all="ignore")
def generic_point(model: pm.Model, rng: np.random.Generator) -> Point:
    """A point near the initial one, of finite density if possible, with no two values alike.

    Each variable moves far enough for the density to notice, whatever its units.
    """
    point, density = model.initial_point(0), _interpreted_density(model)
    for key in [key for key, value in point.items() if value.dtype.kind == "f"]:
        noise, before, moved = rng.normal(size=point[key].shape), density(point), point
        for size in 0.3 * 10.0 ** np.arange(-8, 60, 2):
            trial = {**point, key: np.asarray(point[key] + size * noise, point[key].dtype)}
            if not np.isfinite(after := density(trial)):
                break
            moved = trial
            if size > 0.1 and abs(after - before) > 1e-3:
                break
        point = moved
    return point


@once_per_model
def _interpreted_density(model: pm.Model) -> PointFunction:
    return PointFunction(model, model.logp(), mode=INTERPRETED)


def flat_terms(model: pm.Model, variables: list[TensorVariable]) -> TensorVariable:
    """The terms of these variables' log density, as one vector."""
    terms = [term.ravel() for term in model.logp(variables, sum=False)] if variables else []
    return terms[0] if len(terms) == 1 else pt.concatenate([pt.zeros(0), *terms])


def all_in(locations: Locations, regime: int) -> np.ndarray:
    """Changes that put the whole series in one regime. No prior allows them, and none need to."""
    return locations.slots([0] * regime)


def times_of(
    terms: Callable[[int], np.ndarray], shapes: list[tuple[int, ...]], n: int
) -> np.ndarray:
    """Each term's time, or -1, from the terms as a function of the position of a single change.

    A term at time t is the same wherever the change is after t. The usual layout, with time along
    an axis of length n, is confirmed at a few positions. Any other takes all n to find out.
    """
    none = terms(n)
    moves = differ(terms(0), none)
    checks = np.unique(np.linspace(1, n - 1, 7).astype(int))
    for pick in (0, -1):
        axes = [[axis for axis, size in enumerate(shape) if size == n] for shape in shapes]
        parts = [
            np.indices(shape)[found[pick]] if found else np.full(shape, -1)
            for shape, found in zip(shapes, axes, strict=True)
        ]
        times = np.where(moves, np.concatenate([part.ravel() for part in parts]), -1)
        if (times[moves] >= 0).all() and not any(
            differ(terms(m), none)[times < m].any() for m in checks
        ):
            return times
    times = np.where(moves, 0, -1)
    for position in range(1, n):
        times[differ(terms(position), none)] = position
    return times


def check_sizes(model: pm.Model, sets: list[Locations]) -> None:
    """Refuse changepoints that do not fit the data or the regimes, however those are indexed."""
    users = children(model, sets[0].rv)
    if sets[0].scalar or not users:
        return
    graph = flat_terms(model, users)
    terms, name = PointFunction(model, graph, mode=INTERPRETED), sets[0].rv.name
    point = model.initial_point(0)
    try:
        with np.errstate(all="ignore"):
            terms(point)  # PyMC starts from the most changes
    except IndexError as error:
        most = max(each.prior.most for each in sets)
        raise ValueError(
            f"Up to {most} changes in {name} need {most + 1} regimes, and a variable has too few "
            f"({str(error).splitlines()[0]}). Give it a row for each regime."
        ) from None
    point = generic_point(model, np.random.default_rng(0))
    leaves = [leaf for leaf in ancestors([graph]) if isinstance(leaf, TensorVariable)]
    lengths = {size for leaf in leaves if not leaf.owner for size in _shape(leaf, point)}
    for each in sets:
        n, slots = each.prior.n, each.slots([])
        with np.errstate(all="ignore"):
            none, short = terms(each.write(point, slots)), False
            with suppress(IndexError):  # a model may look something up by a change's position
                short = bool(differ(terms(each.write(point, 2 * slots)), none).any())
            late, early = (terms(each.write(point, each.slots([m]))) for m in (max(n - 2, 1), 1))
        long = n not in lengths and differ(early, none).any() and not differ(late, none).any()
        if short or long:
            raise ValueError(
                f"{name} is for a series of length {n}, but the model's series is "
                f"{'longer' if short else 'shorter'}. Give Changepoints the number of times."
            )


def _shape(leaf: TensorVariable, point: Point) -> tuple[int, ...]:
    is_data = hasattr(leaf, "data") or hasattr(leaf, "get_value")
    [value] = (evaluate([leaf]) if is_data else None) or [point.get(leaf.name, np.zeros(()))]
    return np.shape(value)
