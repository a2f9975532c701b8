"""Numba's passes, with shortcuts for code that only indexes arrays and does arithmetic.

Each shortcut gives the same result as the general route, which it falls back on for anything else.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites, NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes
from numba.np.arrayobj import load_item, store_item

_SCALARS = types.Number, types.Boolean
_PURE_MODULES = "_operator", "builtins", "math"
_signatures: dict[tuple[Any, ...], Any] = {}


class _RememberingContext:
    """A typing context that remembers the signatures of built-in functions on numbers and arrays."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        is_pure = getattr(getattr(function, "typing_key", function), "__module__", None) in _PURE_MODULES
        if keywords or not is_pure or not all(isinstance(kind, (*_SCALARS, types.Array)) for kind in arguments):
            return self._context.resolve_function_type(function, arguments, keywords)
        # A function's type changes when it gains an overload, which then makes a new key.
        key = function if isinstance(function, types.Type) else self._context.resolve_value_type(function), *arguments
        if key not in _signatures:
            _signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return _signatures[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypeInference(NopythonTypeInference):
    _name = "remembering_type_inference"

    def run_pass(self, state: Any) -> bool:
        context = state.typingctx
        state["typingctx"] = _RememberingContext(context)
        try:
            return super().run_pass(state)
        finally:
            state["typingctx"] = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _InlineClosures(InlineClosureLikes):
    _name = "inline_any_closures"

    def run_pass(self, state: Any) -> bool:
        expressions = (one for block in state.func_ir.blocks.values() for one in block.find_exprs())
        return any(one.op in ("make_function", "build_list") for one in expressions) and super().run_pass(state)


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypedRewrites(NopythonRewrites):
    """The rewrites after typing. They serve array expressions, which would allocate, and indexing by a string."""

    _name = "rewrite_any_strings"

    def run_pass(self, state: Any) -> bool:
        return any(isinstance(kind, types.StringLiteral) for kind in state.typemap.values()) and super().run_pass(state)


class _Lower(Lower):
    """A generator of LLVM code that emits fewer instructions, since all later work grows with their number."""

    def delvar(self, name: str) -> None:
        """Do nothing, since no references are counted."""

    def _address(self, array: ir.Var, index: ir.Var) -> Any:
        """Emit the address of one number in a contiguous array, or return None for any other kind of indexing."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        if type(kind) is not types.Array or kind.layout != "C" or not isinstance(kind.dtype, _SCALARS):
            return None
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not 0 < len(kinds) == kind.ndim or not all(isinstance(one, types.Integer) for one in kinds):
            return None
        builder = self.builder
        field = self.context.data_model_manager[kind].get_field_position
        value = self.loadvar(array.name)
        positions = cgutils.unpack_tuple(builder, self.loadvar(index.name)) if is_tuple else [self.loadvar(index.name)]
        offset = None
        for axis, (position, one) in enumerate(zip(positions, kinds, strict=True)):
            position = self.context.cast(builder, position, one, types.intp)
            size = builder.extract_value(value, [field("shape"), axis]) if axis or one.signed else None
            if one.signed:
                is_negative = builder.icmp_signed("<", position, position.type(0))
                position = builder.select(is_negative, builder.add(position, size), position)
            offset = builder.add(builder.mul(offset, size), position) if axis else position
        return builder.gep(builder.extract_value(value, field("data")), [offset])

    def lower_getitem(self, result_type: Any, expression: Any, array: ir.Var, index: ir.Var, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(result_type, expression, array, index, signature)
        kind = self.typeof(array.name)
        return self.context.cast(
            self.builder, load_item(self.context, self.builder, kind, address), kind.dtype, result_type
        )

    def lower_setitem(self, array: ir.Var, index: ir.Var, value: ir.Var, signature: Any) -> Any:
        given = self.typeof(value.name)
        if not isinstance(given, _SCALARS) or (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        kind = self.typeof(array.name)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, kind.dtype)
        return store_item(self.context, self.builder, kind, item, address)

    def lower_binop(self, result_type: Any, expression: Any, function: Any) -> Any:
        """Skip the search for a special form with a constant operand, which for numbers only a power has."""
        signature = self.fndesc.calltypes[expression]
        if function is operator.pow or not all(isinstance(kind, _SCALARS) for kind in signature.args):
            return super().lower_binop(result_type, expression, function)
        context = self.context
        operands = [
            context.cast(self.builder, self.loadvar(one.name), self.typeof(one.name), kind)
            for one, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        ]
        function = context.typing_context.resolve_value_type(function)
        exact = _RememberingContext(context.typing_context).resolve_function_type(function, signature.args, {})
        result = context.get_function(function, exact)(self.builder, operands)
        return context.cast(self.builder, result, signature.return_type, result_type)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "lean_lowering"
    lowering_class = _Lower


SHORTCUTS = {
    InlineClosureLikes: _InlineClosures,
    NopythonTypeInference: _TypeInference,
    NopythonRewrites: _TypedRewrites,
    NativeLowering: _Lowering,
}
