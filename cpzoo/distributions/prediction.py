"""Refusing to predict from old draws after `pm.set_data` has changed the length of the series.

An unused slot of a `Changepoints` draw holds n. In a longer series it would be a real change, into
a regime that was drawn from the prior. PyMC has no hook for this, but it compiles every prediction.
So a rewrite looks for the variable in each graph that is compiled, and makes that graph raise.
"""

from collections.abc import Iterable

import numpy as np
from pytensor.compile import optdb
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from cpzoo._compat import REDRAWS_AFTER_SET_DATA

_REFUSAL = CheckAndRaise(
    ValueError,
    "The length of the series has changed since these changepoints were drawn, so their unused "
    "slots would turn into real changes. To predict beyond the end, set the data back and call "
    "cz.forecast(idata, horizon, model=model). To analyse the new series, sample again.",
)


def _extent(data: SharedVariable) -> tuple[int, ...]:
    """An array's shape, or the length that an integer stands for."""
    value = np.asarray(data.get_value(borrow=True))
    return (int(value),) if value.ndim == 0 and value.dtype.kind == "i" else value.shape


def note_lengths(changepoints: TensorVariable, n: int, data: Iterable[TensorVariable]) -> None:
    """Remember which of the data are as long as the series that is about to be sampled."""
    shared = (each for each in data if isinstance(each, TensorSharedVariable))
    changepoints.tag.series = n, [each for each in shared if n in _extent(each)]


def _is_stale(variable: TensorVariable) -> bool:
    n, data = getattr(variable.tag, "series", (0, ()))
    return any(n not in _extent(each) for each in data)


class _RefuseStaleChangepoints(GraphRewriter):
    def apply(self, fgraph: FunctionGraph) -> None:
        given = [each for each in fgraph.inputs if not isinstance(each, SharedVariable)]
        # A graph with no given values is a prior draw, which is right at any length.
        suspects = list(fgraph.variables) if given and REDRAWS_AFTER_SET_DATA else given
        for variable in filter(_is_stale, suspects):
            refusal = _REFUSAL(variable, np.array(False))
            for node, index in list(fgraph.clients[variable]):
                fgraph.change_node_input(node, index, refusal, reason="stale changepoints")


def register() -> None:
    optdb.register(
        "cpzoo_stale_changepoints",
        _RefuseStaleChangepoints(),
        "fast_run",
        "fast_compile",
        position=0,
    )
