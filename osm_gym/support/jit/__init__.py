"""The machinery behind `compiled.py`, which docs/compiling.md explains.

It relies on parts of Numba that are not public. They are listed here, so that a release of Numba that lacks one fails
on import with a clear error.
"""

import functools
import importlib

import numba

from osm_gym.support.errors import InputError

_NEEDED = {
    "numba.core.caching": ["NullCache.load_overload"],
    "numba.core.codegen": [
        "CPUCodegen._pass_builder",
        "CPUCodegen.magic_tuple",
        "JITCodeLibrary._finalize_final_module",
        "JITCodeLibrary._optimize_final_module",
        "JITCodeLibrary._optimize_functions",
        "RuntimeLinker.PREFIX",
    ],
    "numba.core.compiler": [
        "CompileResult._find_referenced_environments",
        "CompileResult._rebuild",
        "CompileResult._reduce",
        "Flags.nrt",
        "Flags.values",
    ],
    "numba.core.compiler_lock": ["global_compiler_lock"],
    "numba.core.imputils": ["RefType.UNTRACKED", "iternext_impl"],
    "numba.core.ir_utils": ["build_definitions", "get_definition", "guard"],
    "numba.core.lowering": ["Lower.fold_call_args", "Lower.lower_getitem", "Lower.lower_setitem", "Lower.pre_block"],
    "numba.core.registry": ["CPUDispatcher._reset_overloads", "cpu_target"],
    "numba.core.serialize": ["NumbaPickler"],
    "numba.core.sigutils": ["normalize_signature"],
    "numba.core.typed_passes": ["NativeLowering.lowering_class", "NopythonRewrites", "NopythonTypeInference"],
    "numba.core.untyped_passes": ["InlineClosureLikes", "RewriteSemanticConstants"],
    "numba.np.arrayobj": ["load_item", "store_item"],
}


def check_numba() -> None:
    for module, names in _NEEDED.items():
        for name in names:
            try:
                functools.reduce(getattr, name.split("."), importlib.import_module(module))
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"osm-gym does not work with Numba {numba.__version__}, which has no {module}.{name}. "
                    "Install osm-gym again, so that pip picks a Numba that it supports, or upgrade osm-gym."
                ) from error


check_numba()
