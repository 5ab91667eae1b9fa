"""Passing a large named tuple to kernels by reference.

Numba passes a tuple field by field, and counts a reference to each of its arrays at every call.
For a tuple with twenty arrays that outweighs the arithmetic on a short series.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.experimental import structref
from numba.extending import overload

from cpzoo.kernels.jit import kernel

_T = TypeVar("_T", bound=tuple)


@structref.register
class RecordType(types.StructRef):
    pass


class Record(structref.StructRefProxy):
    """Reads like the named tuple that it was made from, and shares that tuple's arrays."""

    _values: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_values"), name)

    def _replace(self, **changes: Any) -> Any:
        return by_reference(self._values._replace(**changes))

    def __reduce__(self) -> tuple:
        return by_reference, (self._values,)


structref.define_boxing(RecordType, Record)


@overload(Record)
def _constructor(values: Any) -> Callable:
    # A struct's fields can only be named in source code, so the source is generated.
    copies = "".join(f"    record.{name} = values.{name}\n" for name in values.fields)
    scope: dict[str, Any] = {
        "Any": Any,
        "new": structref.new,
        "kind": RecordType(list(zip(values.fields, values.types, strict=True))),
    }
    exec(f"def make(values: Any):\n    record = new(kind)\n{copies}    return record", scope)
    return scope["make"]


@kernel
def _pack(values: Any) -> Any:
    return Record(values)


def by_reference(values: _T) -> _T:
    record = _pack(values)
    record._values = values
    return record
