"""Refusing to use draws of changepoints on a series of another length than they were drawn for.

An unused slot of a `Changepoints` draw holds n. In a longer series it would be a real change, into
a regime that was drawn from the prior. PyMC has no hook for this, but it compiles a function for
every prediction, log likelihood and deterministic. So a rewrite holds the result against the model
whenever such a function takes changepoints.
"""

from collections.abc import Iterable, Iterator
from pkgutil import resolve_name

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import optdb
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from cpzoo._compat import REDRAWS_AFTER_SET_DATA, draws_in_use
from cpzoo.distributions.axis import axis_of
from cpzoo.distributions.introspect import evaluate, parameters

_STALE = (
    "The length of the series has changed since {name} was drawn, so its unused slots could turn "
    "into real changes. To predict beyond the end, set the data back and call "
    "cz.forecast(idata, horizon, model=model). To analyse the new series, sample again."
)
_AMBIGUOUS = (
    "These draws of {name} end at an earlier length of the series, and do not say whether that is "
    "a real change or an unused slot. Pass the whole result, with its data; or, if they are older "
    "than the data, set the data back and call cz.forecast(idata, horizon, model=model)."
)
_REDRAWN = (
    "PyMC 5 would ignore the draws of {name} and take it from its prior, as data that it depends "
    "on have changed or are not in the result. Pass the whole result, with a pm.Data along each "
    "dimension that {name} depends on, and with the data as they were; cz.forecast predicts beyond "
    "the end. If you do want the prior, add {name!r} to var_names."
)
_SAMPLE_DIMS = ("chain", "draw", "sample")

#: What a result holds of each of a model's data and dimensions.
Recorded = dict[TensorVariable, np.ndarray]


def _extent(value: np.ndarray) -> tuple[int, ...]:
    """An array's shape, or the length that an integer stands for."""
    return (int(value),) if np.ndim(value) == 0 and value.dtype.kind == "i" else value.shape


def _is_as_long(data: TensorSharedVariable, n: int) -> bool:
    return n in _extent(np.asarray(data.get_value(borrow=True)))


def note_lengths(changepoints: TensorVariable, n: int, data: Iterable[TensorVariable]) -> None:
    """Remember a length that the series has had, and which of the data were as long."""
    noted = getattr(changepoints.tag, "lengths", {})
    found = {each for each in data if isinstance(each, TensorSharedVariable)}
    found = {each for each in found if _is_as_long(each, n)}
    changepoints.tag.lengths = noted | {n: found | noted.get(n, set())}


def _recorded(model: pm.Model, draws: xr.Dataset, groups: dict[str, xr.Dataset]) -> Recorded:
    data = {each.name: each for each in model.data_vars}
    data |= {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    stored = [groups[name] for name in ("observed_data", "constant_data") if name in groups]
    recorded = {
        data[name]: group[name].to_numpy() for group in stored for name in group if name in data
    }
    for group in (*stored, draws):
        for dim in group.sizes.keys() & model.dim_lengths.keys():
            recorded[model.dim_lengths[dim]] = np.array(group.sizes[dim])
    # ArviZ may give a scalar an axis.
    return {each: value if each.ndim else value.squeeze() for each, value in recorded.items()}


def _lengths_then_and_now(
    model: pm.Model, n: TensorVariable, recorded: Recorded
) -> Iterator[tuple[int, int]]:
    """Of n itself, if it follows from what is recorded, and of every axis of the data."""
    sources = [each for each in ancestors([n]) if isinstance(each, TensorSharedVariable)]
    if sources and all(each in recorded for each in sources):
        old = {each: pt.constant(recorded[each].astype(each.dtype)) for each in sources}
        if both := evaluate([clone_replace(n, old, rebuild_strict=False), n]):
            yield from zip(both[0].flat, both[1].flat, strict=False)
    observed = set(ancestors([model.rvs_to_values[rv] for rv in model.observed_RVs]))
    for variable, then in recorded.items():
        for now in evaluate([variable]) or []:
            yield from zip(_extent(then), _extent(now), strict=False)
            if then.ndim == 1 and then.size and now.size and variable not in observed:
                # Rows may name their times, which can reach further in no more rows.
                times = np.unique(then)
                if np.array_equal(times, np.arange(len(times))) and now.max() > times[-1]:
                    yield len(times), int(now.max()) + 1


def _flat(variable: xr.DataArray, ndim: int) -> np.ndarray:
    values = variable.transpose(*_SAMPLE_DIMS, ..., missing_dims="ignore").to_numpy()
    return values.reshape(-1, *values.shape[values.ndim - ndim :])


def _objection(
    model: pm.Model, rv: TensorVariable, draws: xr.Dataset, groups: dict[str, xr.Dataset]
) -> str | None:
    """Why the draws cannot be used at the length that the series has now."""
    # An axis keeps its labels, whatever rows are set along it later.
    if axis_of(rv) or not (limits := evaluate(parameters(rv)[:1])):
        return None
    m, n, lengths = _flat(draws[rv.name], rv.ndim), limits[0][..., None], set(limits[0].flat)
    if n.size > 1 and n.shape[-2] != m.shape[-2]:  # groups of their own lengths came or went
        return _STALE
    # Some slots are unused at any length: repeats, and those that a zoo model did not count.
    unused = np.diff(m, prepend=-1) == 0
    if counted := "cpzoo" in model.named_vars and "n_changepoints" in draws and rv.ndim == 1:
        unused = np.arange(m.shape[-1]) >= _flat(draws["n_changepoints"], 0)[:, None]
    if np.any((m > n) | (unused & (m != n))):
        return _STALE

    recorded, noted = _recorded(model, draws, groups), getattr(rv.tag, "lengths", {})
    pairs = set(_lengths_then_and_now(model, parameters(rv)[0], recorded))
    if any(then != now and {then, now} & lengths for then, now in pairs):
        return _STALE
    for length in lengths:
        if not all(each in recorded or _is_as_long(each, length) for each in noted.get(length, ())):
            return _STALE

    # Unless the result vouches for the length, the greatest value may be an earlier one.
    number = evaluate(parameters(rv)[1:2])
    all_used = number and number[0].shape[-1] > 1 and not number[0][..., :-1].any()
    if all_used or counted or any((length, length) in pairs for length in lengths):
        return None
    return _AMBIGUOUS if m.max() in noted and m.max() < n.max() and n.size == 1 else None


class _RefuseStaleChangepoints(GraphRewriter):
    def add_requirements(self, fgraph: FunctionGraph) -> None:
        """An error in `apply` would only be logged."""
        if not (found := draws_in_use()):
            return
        model, draws, groups = found
        kind = resolve_name("cpzoo.distributions.changepoints:ChangepointsRV")
        given = {each.name for each in fgraph.inputs if fgraph.clients[each]}
        redrawn = {
            node.outputs[-1].name for node in fgraph.apply_nodes if isinstance(node.op, kind)
        }
        # Changepoints that were asked for are a prior draw, which is right at any length.
        asked = {each.name for each in fgraph.outputs}
        redrawn = redrawn - asked if REDRAWS_AFTER_SET_DATA else set()
        for rv in model.free_RVs:
            if isinstance(rv.owner.op, kind) and rv.name in draws and rv.name in given | redrawn:
                objection = _objection(model, rv, draws, groups)
                if objection or rv.name in redrawn:
                    raise ValueError((objection or _REDRAWN).format(name=rv.name))

    def apply(self, fgraph: FunctionGraph) -> None:
        pass


def register() -> None:
    optdb.register(
        "cpzoo_stale_changepoints",
        _RefuseStaleChangepoints(),
        "fast_run",
        "fast_compile",
        position=0,
    )
