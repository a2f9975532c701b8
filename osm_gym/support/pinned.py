"""Nested tuples of arrays, laid out once as rows of 64-bit words, for kernels to read in place.

Numba passes a tuple as its separate words. For a policy's plan and memory those are hundreds, which Python must
unpack at every call and the compiler must follow through every function. Here a call takes one row, and inside a
kernel each large named tuple of ours is a pointer into it.
"""

import functools
import struct
from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from osm_gym.support.compiled import specialise
from osm_gym.support.jit.digests import is_ours
from osm_gym.support.jit.pinned_fields import WHOLE

_WORD = ir.IntType(64)
_MAX_FIELDS_BY_VALUE = 7  # So that `GraphArrays` and `Urn` stay tuples, which a user's code may unpack.
_SCALARS = {bool: "?7x", int: "q", float: "d", np.float64: "d", np.int64: "q", type(None): "8x"}
_kinds: dict[tuple[Any, ...], Any] = {}


class _Pointer(types.Type):
    """The Numba type of a pointer to a named tuple in a row. Its attributes are the fields, and `WHOLE` the tuple."""

    def __init__(self, kind: Any) -> None:
        self.tuple_type = kind
        super().__init__(f"pointer({kind})")

    @property
    def key(self) -> Any:
        return self.tuple_type


@register_model(_Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: Any) -> None:
        super().__init__(manager, pointer, _WORD.as_pointer())


@functools.cache
def _words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words, kind))
    kind = types.unliteral(kind)
    context = cpu_target.target_context
    return -(-int(context.get_abi_sizeof(context.get_value_type(kind))) // 8)


def _with_fields(kind: Any, fields: list[Any]) -> Any:
    if fields == list(kind):
        return kind
    named = getattr(kind, "instance_class", None)
    return types.NamedTuple(fields, named) if named else types.Tuple(fields)


@functools.cache
def _in_kernel(kind: Any) -> Any:
    """Return the type that a kernel sees: our large or nested named tuples become pointers."""
    if not isinstance(kind, types.BaseTuple):
        return kind
    named = getattr(kind, "instance_class", None)
    nested = any(isinstance(field, types.BaseNamedTuple) for field in kind)
    if is_ours(named) and (nested or len(kind) > _MAX_FIELDS_BY_VALUE):
        return _Pointer(kind)
    return _by_value(kind)


def _by_value(kind: Any) -> Any:
    return _with_fields(kind, [_in_kernel(field) for field in kind])


def _read(builder: Any, address: Any, value_type: Any) -> Any:
    """Emit loads of a value. A row never changes while a kernel runs, so LLVM is told it may hoist them from loops."""
    if isinstance(value_type, ir.BaseStructType | ir.ArrayType):
        address = builder.bitcast(address, value_type.as_pointer())
        value = value_type(ir.Undefined)
        for index, part in enumerate(value_type.elements):
            at = builder.gep(address, [ir.IntType(32)(0), ir.IntType(32)(index)], inbounds=True)
            value = builder.insert_value(value, _read(builder, at, part), index)
        return value
    value = builder.load(builder.bitcast(address, value_type.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _field(context: Any, builder: Any, address: Any, kind: Any, index: int) -> Any:
    offset = sum(map(_words, kind.types[:index]))
    return _load(context, builder, builder.gep(address, [_WORD(offset)], inbounds=True), kind.types[index])


def _load_tuple(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    fields = [_field(context, builder, address, kind, index) for index in range(len(kind))]
    return context.make_tuple(builder, _by_value(kind), fields)


def _load(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    if isinstance(_in_kernel(kind), _Pointer):
        return address
    if isinstance(kind, types.BaseTuple):
        return _load_tuple(context, builder, address, kind)
    if isinstance(kind, types.BooleanLiteral):
        return ir.IntType(1)(kind.literal_value)
    return _read(builder, address, context.get_value_type(kind))


@infer_getattr
class _PointerAttributes(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: Any, name: str) -> Any:
        fields = pointer.tuple_type.fields
        if name == WHOLE:
            return _by_value(pointer.tuple_type)
        return _in_kernel(pointer.tuple_type.types[fields.index(name)]) if name in fields else None


@lower_getattr_generic(_Pointer)
def _get_field(context: Any, builder: Any, pointer: Any, address: Any, name: str) -> Any:
    if name == WHOLE:
        return _load_tuple(context, builder, address, pointer.tuple_type)
    return _field(context, builder, address, pointer.tuple_type, pointer.tuple_type.fields.index(name))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


@intrinsic
def unpin(_: Any, row: Any, kind: Any) -> Any:
    """In a kernel, return the tuple in one row of `Pinned.table`. `kind` is `Pinned.kind`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, _address(context, builder, signature, arguments), kind.instance_type)

    return _in_kernel(kind.instance_type)(row, kind), generate


@intrinsic
def _store(_: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[1], builder.bitcast(address, context.get_value_type(value).as_pointer()))
        return context.get_dummy_value()

    return numba.void(row, value), generate


def _store_value(row: np.ndarray, value: Any) -> None:
    _store(row, value)


@functools.cache
def _constant_fields(named: Any, constants: tuple[str, ...]) -> list[str]:
    return [name for name in constants if is_ours(named) and name in getattr(named, "_fields", ())]


def _outline(value: tuple[Any, ...], constants: tuple[str, ...]) -> tuple[Any, ...]:
    """Return what determines a tuple's type, apart from the types of its fields."""
    return type(value), len(value), *[getattr(value, name) for name in _constant_fields(type(value), constants)]


def _pack(value: Any, constants: tuple[str, ...], words: list[bytes], shape: list[Any]) -> None:
    """Append a value's words, as Numba lays them out, to `words`, and all that determines its type to `shape`."""
    kind: Any = type(value)
    if kind is np.ndarray:
        flags = value.flags
        header = 0, id(value), value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        words.append(struct.pack(f"{len(header)}q", *header))
        shape.append((value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable))
    elif isinstance(value, tuple):
        shape.append(_outline(value, constants))
        for item in value:
            _pack(item, constants, words, shape)
    elif kind in _SCALARS and (kind is not int or -(2**63) <= value < 2**63):
        words.append(struct.pack(_SCALARS[kind], *(() if value is None else (value,))))
        shape.append(_SCALARS[kind])
    else:  # Anything else that a user's plan may hold is left to Numba.
        shape.append(numba.typeof(value))
        row = np.zeros(_words(shape[-1]), np.uint64)
        specialise(_store_value)(row, value)
        words.append(row.tobytes())


def _packed(value: Any, constants: tuple[str, ...]) -> tuple[bytes, tuple[Any, ...]]:
    words: list[bytes] = []
    shape: list[Any] = []
    _pack(value, constants, words, shape)
    return b"".join(words), tuple(shape)


def _with_constants(kind: Any, value: Any, constants: tuple[str, ...]) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return kind
    fields = [_with_constants(field, item, constants) for field, item in zip(kind, value, strict=True)]
    for name in _constant_fields(getattr(kind, "instance_class", None), constants):
        if isinstance(fields[kind.fields.index(name)], types.Boolean):  # A number may share a flag's name.
            fields[kind.fields.index(name)] = types.BooleanLiteral(bool(getattr(value, name)))
    return _with_fields(kind, fields)


class Row:
    """One tuple laid out as words. It keeps alive the arrays that they point to. Copies and pickles are laid out anew.

    A kernel is compiled for the present value of each flag that `constants` names, without its other branch.
    `like` is a row of the same class and constants. The fields that are the same objects there are not laid out again.
    """

    def __init__(self, item: tuple[Any, ...], constants: tuple[str, ...] = (), like: "Row | None" = None) -> None:
        self.item: Any = item
        self.constants = constants
        self.kind: Any = None  # The tuple's Numba type.
        self.words: Any = [item]
        if numba.config.DISABLE_JIT:
            return
        self._fields: list[tuple[bytes, tuple[Any, ...]]] = [
            like._fields[index] if like and like.item[index] is field else _packed(field, constants)
            for index, field in enumerate(item)
        ]
        self.words = np.frombuffer(bytearray().join(words for words, _ in self._fields), np.uint64)
        key = constants, _outline(item, constants), *(shape for _, shape in self._fields)
        if key not in _kinds:
            _kinds[key] = _with_constants(numba.typeof(item), item, constants)
        self.kind = _kinds[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Row, (self.item, self.constants)


class Pinned:
    """A table of rows that have one Numba type. Indexing it gives their tuples."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.kind = rows[0].kind
        self.table: Any = (
            [row.words for row in rows] if numba.config.DISABLE_JIT else np.array([row.words for row in rows])
        )

    def __getitem__(self, index: int) -> Any:
        return self.rows[index].item

    def put(self, index: int, row: Row) -> None:
        if row.kind is not self.kind and row.kind != self.kind:
            raise TypeError(f"A table of {self.kind} cannot hold {row.kind}.")
        self.table[index] = row.words
        self.rows[index] = row

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.rows,)


if numba.config.DISABLE_JIT:

    def unpin(row: Any, kind: Any) -> Any:
        return row[0]
