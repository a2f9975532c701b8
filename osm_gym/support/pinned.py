"""A table of named tuples that a kernel can index.

Handing a tuple of arrays to a kernel costs about 0.1 µs an array at every call, and Numba's typed lists need
reference counting. Here each tuple is converted once and its bytes are kept, so a call takes one array.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from osm_gym.support.compiled import specialise

KIND: Any = None


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    row = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(row.data, context.get_value_type(kind).as_pointer())


@intrinsic
def unpin(_: Any, row: Any, kind: Any) -> Any:
    """The tuple in one row of `Pinned.table`, whose `Pinned.kind` is `kind`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, kind.instance_type))

    return kind.instance_type(row, kind), generate


@intrinsic
def _store(_: Any, row: Any, kind: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, value))
        return context.get_dummy_value()

    return (numba.void(row, kind, value), generate) if value == kind.instance_type else None


if numba.config.DISABLE_JIT:  # A row is then a list that holds the tuple itself.

    def unpin(row: Any, kind: Any) -> Any:
        return row[0]

    def _store(row: Any, kind: Any, value: Any) -> None:
        row[0] = value


def _pin(row: np.ndarray, value: Any) -> None:
    _store(row, KIND, value)


@functools.cache
def _words(kind: Any) -> int:
    context = cpu_target.target_context
    return int(context.get_abi_sizeof(context.get_value_type(kind))) // 8 + 1


class Pinned:
    """Keeps the tuples alive for as long as the table points into them. Copies and pickles are pinned anew.

    Give `kind`, the items' Numba type, where it is known: finding it takes longer than all the rest.
    """

    def __init__(self, items: list[Any], kind: Any = None) -> None:
        self._items = items
        if numba.config.DISABLE_JIT:
            self.kind = None
            self.table: Any = [[None] for _ in items]
        else:
            self.kind = numba.typeof(items[0]) if kind is None else kind
            self.table = np.zeros((len(items), _words(self.kind)), np.uint64)
        self._pin = specialise(_pin, KIND=self.kind)
        for index, item in enumerate(items):
            self[index] = item

    def __getitem__(self, index: int) -> Any:
        return self._items[index]

    def __setitem__(self, index: int, item: Any) -> None:
        self._pin(self.table[index], item)
        self._items[index] = item

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self._items,)
