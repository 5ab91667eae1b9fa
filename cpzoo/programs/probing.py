"""Learning how a user's model depends on its changes, by evaluating it.

A model can say "this regime's rate" in many ways: `by_regime`, an index of its own, a switch. All
of them give the same numbers, so the structure is read from the numbers and not from the graph.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, once_per_model
from cpzoo.kernels.jit import Flags, Floats, Ints
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction

NONE, SEVERAL = -1, -2


def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def nudged(point: Point, key: str, index: int | Ints) -> Point:
    """With some elements a little nearer to 0, which keeps a scale or a probability valid."""
    values = np.array(point[key])
    values.flat[index] = np.where(values.flat[index] == 0, 1e-3, 0.999 * values.flat[index])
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


class Probe:
    """The terms of some parts of a density, as one vector.

    Probes put changes where no prior allows them. A part that looks something up by a change's
    position may fail there, and its terms are then NaN.
    """

    def __init__(self, parts: Sequence[PointFunction], point: Point) -> None:
        self._parts = parts
        with np.errstate(all="ignore"):
            self.shapes = [np.shape(part(point)[0]) for part in parts]

    @np.errstate(all="ignore")
    def __call__(self, point: Point) -> Floats:
        terms = [np.zeros(0)]
        for part, shape in zip(self._parts, self.shapes, strict=True):
            try:
                terms.append(np.ravel(part(point)[0]))
            except IndexError:
                terms.append(np.full(shape, np.nan).ravel())
        return np.concatenate(terms)


@once_per_model
def probe(model: pm.Model, parts: tuple[TensorVariable, ...]) -> Probe:
    """For some of a model's random variables and potentials, with nothing compiled."""
    terms = model.logp(list(parts), sum=False)
    functions = [PointFunction(model, [term], mode=INTERPRETED) for term in terms]
    return Probe(functions, model.initial_point(0))


def flat_terms(model: pm.Model, variables: list[TensorVariable]) -> TensorVariable:
    """The terms of these variables' log density, as one vector."""
    terms = [term.ravel() for term in model.logp(variables, sum=False)] if variables else []
    return terms[0] if len(terms) == 1 else pt.concatenate([pt.zeros(0), *terms])


def owners(changed: Callable[[Flags], Flags], size: int) -> Ints:
    """Which one of so many things each term depends on: its number, or NONE or SEVERAL.

    ``changed(chosen)`` says which terms change when the chosen things do. Each call halves the
    things by one binary digit of their numbers, so a few calls serve any size.
    """
    found: Ints = np.zeros((), dtype=int)
    answers = []
    for digit in range(max(size - 1, 1).bit_length()):
        half = (np.arange(size) >> digit) & 1 == 1
        high, low = changed(half), changed(~half)
        found = found + (high.astype(int) << digit)
        answers.append(high.astype(int) + low)
    answered = np.array(answers)
    found = np.where((answered == 1).all(axis=0) & (found < size), found, SEVERAL)
    return np.where(answered.any(axis=0), found, NONE)


def times_of(
    terms: Callable[[int], np.ndarray],
    shapes: list[tuple[int, ...]],
    n: int,
    rows: Ints | None = None,
) -> np.ndarray:
    """Each term's time, or -1, from the terms as a function of the position of a single change.

    A term at time t is the same wherever the change is after t. The usual layout has time along an
    axis of length n, or else ``rows`` may give the time of each row. Those are confirmed at a few
    positions. Any other layout takes all n to find out.
    """
    none = terms(n)
    moves = differ(terms(0), none)
    checks = {m: differ(terms(m), none) for m in np.unique(np.linspace(1, n - 1, 7).astype(int))}
    for guess, pick in product([np.arange(n)] if rows is None else [rows, np.arange(n)], (0, -1)):
        axes = [[axis for axis, size in enumerate(shape) if size == len(guess)] for shape in shapes]
        parts = [
            guess[np.indices(shape)[found[pick]]] if found else np.full(shape, -1)
            for shape, found in zip(shapes, axes, strict=True)
        ]
        times = np.where(moves, np.concatenate([part.ravel() for part in parts]), -1)
        if (times[moves] >= 0).all() and not any(c[times < m].any() for m, c in checks.items()):
            return times
    times = np.where(moves, 0, -1)
    for position in range(1, n):
        times[differ(terms(position), none)] = position
    return times
