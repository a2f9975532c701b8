"""Numba's compiler, less the work that no kernel profits from.

Left alone, Numba makes machine code of every function, though a callee only ever runs as a copy inside its caller.
It also optimises an `inline` function alone and again within each caller, which pays only for the small ones.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import binding as llvm  # type: ignore[import-untyped]
from numba.core.codegen import JITCodeLibrary, RuntimeLinker
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.untyped_passes import RewriteSemanticConstants

from osm_gym.support.jit.pinned_fields import PinnedFields

_WRAPPER = "_ZN7cpython"  # How the symbol begins of the code that unpacks Python's arguments.
_MAX_BYTES_OPTIMISED_ALONE = 20_000  # Of bitcode.


def is_recursive(library: JITCodeLibrary) -> bool:
    """Functions that call each other in a cycle do so through pointers, which only the compiling process fills in."""
    return any(value.name.startswith(RuntimeLinker.PREFIX) for value in library._final_module.global_variables)


class _Library(JITCodeLibrary):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kernels: list[_Library] = []

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        """A kernel that is called has been optimised, so it is linked only once its caller has been too."""
        if isinstance(library, _CalledKernel) and not is_recursive(library):
            self._kernels.append(library)
        else:
            self._kernels += getattr(library, "_kernels", [])
            super().add_linking_library(library)

    def _called_kernels(self) -> Iterator["_Library"]:
        """Callers come first, since the linker drops a function that nothing calls yet."""
        for library in dict.fromkeys(self._kernels):
            yield library
            yield from library._called_kernels()

    def _finalize_final_module(self) -> None:
        for library in self._called_kernels():
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        super()._finalize_final_module()

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """A wrapper is often longer than its kernel, and spends its time in calls that no pass can remove."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.is_declaration:
                continue
            if function.name.startswith(_WRAPPER):
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Callee(_Library):
    """It is only linked into its callers."""

    def _finalize_final_module(self) -> None:
        if is_recursive(self):
            super()._finalize_final_module()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self._codegen if is_recursive(self) else self

    def set_env(self, name: str, environment: object) -> None:
        """There is no machine code to point at it. `connect_environments` does so for the caller's."""


class _Inlined(_Callee):
    def _optimize_final_module(self) -> None:
        if is_recursive(self) or len(self._final_module.as_bitcode()) <= _MAX_BYTES_OPTIMISED_ALONE:
            super()._optimize_final_module()


class _CalledKernel(_Callee):
    """A callee that is not inlined."""


def connect_environments(result: CompileResult) -> None:
    """Give callees the Python objects that `print`, for one, needs. Numba does so for a cached kernel."""
    for environment in result._find_referenced_environments():
        result.library.codegen.set_env(environment.env_name, environment)


class _Flags(Flags):
    """Type inference compares the flags at every operator, so list them once."""

    def values(self) -> dict[str, Any]:
        if "listed" not in vars(self):
            self.listed: dict[str, Any] = super().values()
        return self.listed


class Pipeline(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _Flags(self.state.flags)

    def define_pipelines(self) -> Any:
        state = self.state
        kind = _Library
        if state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper:
            kind = _Inlined if state.flags.forceinline else _CalledKernel
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (passes,) = super().define_pipelines()
        passes.add_pass_after(PinnedFields, RewriteSemanticConstants)
        passes.finalize()
        return [passes]
