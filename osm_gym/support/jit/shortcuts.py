"""Numba's passes, with shortcuts for code that only indexes arrays and does arithmetic.

Each shortcut gives the same result as the general route, which it falls back on for anything else.
"""

import operator
from functools import partial
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import register_pass
from numba.core.errors import LoweringError, new_error_context
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites, NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes
from numba.np.arrayobj import load_item, store_item

_SCALARS = types.Number, types.Boolean
_REALS = types.Integer, types.Float
_PURE_MODULES = "_operator", "builtins", "math"
_signatures: dict[tuple[Any, ...], Any] = {}


def _direct_signature(context: Any, function: Any, arguments: Any) -> Any:
    """Return the signature of `int`, `min` or `max` on real numbers, or None for any other call.

    Numba would compile a function for each of these, where one or two instructions do.
    """
    name = getattr(function, "typing_key", None)
    kinds = [types.unliteral(kind) for kind in arguments]
    if name is int and len(kinds) == 1 and isinstance(kinds[0], (*_REALS, types.Boolean)):
        return (kinds[0] if isinstance(kinds[0], types.Integer) else types.intp)(*kinds)
    if (name is min or name is max) and len(kinds) == 2 and all(isinstance(kind, _REALS) for kind in kinds):
        return context.unify_types(*kinds)(*kinds)
    return None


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
            direct = _direct_signature(self._context, function, arguments)
            _signatures[key] = direct or self._context.resolve_function_type(function, arguments, keywords)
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

    def lower_block(self, block: ir.Block) -> None:
        """Leave out the deletions of variables, since no references are counted."""
        self.pre_block(block)
        for statement in block.body:
            if not isinstance(statement, ir.Del):
                self.loc = statement.loc
                with new_error_context("lowering at {loc}", loc=self.loc, errcls_=partial(LoweringError, loc=self.loc)):
                    self.lower_inst(statement)
        self.post_block(block)

    def _value(self, variable: ir.Var, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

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
        if not isinstance(self.typeof(value.name), _SCALARS) or (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        kind = self.typeof(array.name)
        return store_item(self.context, self.builder, kind, self._value(value, kind.dtype), address)

    def lower_call(self, result_type: Any, expression: Any) -> Any:
        context = self.context
        function = self.typeof(expression.func.name)
        signature = _direct_signature(context.typing_context, function, self.fndesc.calltypes[expression].args)
        if signature is None or expression.kws:
            return super().lower_call(result_type, expression)
        kind = signature.return_type
        given = self.fold_call_args(function, signature, expression.args, expression.vararg, ())
        result, *others = (context.cast(self.builder, *one, kind) for one in zip(given, signature.args, strict=True))
        for other in others:  # As in Python, the first argument wins a tie, or a comparison with NaN.
            beats = context.get_function(
                operator.lt if function.typing_key is min else operator.gt, types.boolean(kind, kind)
            )
            result = self.builder.select(beats(self.builder, (other, result)), other, result)
        return context.cast(self.builder, result, kind, result_type)

    def lower_binop(self, result_type: Any, expression: Any, function: Any) -> Any:
        """Skip the search for a special form with a constant operand, which for numbers only a power has."""
        signature = self.fndesc.calltypes[expression]
        if function is operator.pow or not all(isinstance(kind, _SCALARS) for kind in signature.args):
            return super().lower_binop(result_type, expression, function)
        context = self.context
        operands = self._value(expression.lhs, signature.args[0]), self._value(expression.rhs, signature.args[1])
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
