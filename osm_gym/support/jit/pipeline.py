"""Numba's compiler pipeline, without the work that no kernel benefits from.

By default Numba makes machine code of every function, though a callee only ever runs as a copy inside its caller.
It also optimises an `inline` function alone and again within each caller.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import binding as llvm  # type: ignore[import-untyped]
from numba.core import config
from numba.core.codegen import JITCodeLibrary, RuntimeLinker
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.untyped_passes import RewriteSemanticConstants

from osm_gym.support.jit.pinned_fields import PinnedFields
from osm_gym.support.jit.shortcuts import SHORTCUTS

_WRAPPER = "_ZN7cpython"  # The symbol prefix of the wrapper that unpacks Python's arguments.


def is_recursive(library: JITCodeLibrary) -> bool:
    """Return whether the library has functions that call each other in a cycle.

    They do so through pointers, which only the compiling process fills in.
    """
    return any(value.name.startswith(RuntimeLinker.PREFIX) for value in library._final_module.global_variables)


class _Library(JITCodeLibrary):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kernels: list[_Library] = []

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        """Link a callee. A called kernel is already optimised, so it waits until its caller has been optimised too."""
        if isinstance(library, _CalledKernel) and not is_recursive(library):
            self._kernels.append(library)
        else:
            self._kernels += getattr(library, "_kernels", [])
            super().add_linking_library(library)

    def _called_kernels(self) -> Iterator["_Library"]:
        """Yield the called kernels, callers first, since the linker drops a function that nothing calls yet."""
        for library in dict.fromkeys(self._kernels):
            yield library
            yield from library._called_kernels()

    def _finalize_final_module(self) -> None:
        for library in self._called_kernels():
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        super()._finalize_final_module()

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Only tidy each function, since it is optimised once it is linked. Wrappers for Python get no more than that.

        A wrapper is often longer than its kernel, and spends its time in calls that no pass can remove.
        """
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.is_declaration:
                continue
            is_wrapper = function.name.startswith(_WRAPPER)
            passes = llvm.create_new_function_pass_manager()
            passes.add_sroa_pass()
            if not is_wrapper:
                passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(function, self._codegen._pass_builder())
            if is_wrapper:
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")

    def _optimize_final_module(self) -> None:
        """Run LLVM's usual passes once, without unrolling loops, which is slow to compile and speeds up no kernel."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.slp_vectorization = bool(config.SLP_VECTORIZE)
        tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()  # A user's plain Numba function counts references.
        passes.run(self._final_module, builder)


class _CalleeLibrary(_Library):
    """The code of a function that is only linked into its callers, and gets no machine code of its own."""

    def _finalize_final_module(self) -> None:
        if is_recursive(self):
            super()._finalize_final_module()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self._codegen if is_recursive(self) else self

    def set_env(self, name: str, environment: object) -> None:
        """Do nothing, since there is no machine code. `connect_environments` sets the environment in the caller's."""


class _Inlined(_CalleeLibrary):
    def _optimize_final_module(self) -> None:
        if is_recursive(self):
            super()._optimize_final_module()


class _CalledKernel(_CalleeLibrary):
    """A callee that is not inlined."""


def connect_environments(result: CompileResult) -> None:
    """Give callees the Python objects that they need, as for `print`. Numba itself does so for a cached kernel."""
    for environment in result._find_referenced_environments():
        result.library.codegen.set_env(environment.env_name, environment)


class _Flags(Flags):
    """Compiler flags that list their values only once, since type inference compares them at every operator."""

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
        if not (state.flags.nrt or state.targetctx.enable_boundscheck):
            passes.passes = [(SHORTCUTS.get(step, step), description) for step, description in passes.passes]
        passes.finalize()
        return [passes]
