"""How this project compiles with Numba.

Hot code runs without reference counting, which otherwise costs two atomic operations for every array of a
named tuple at every call. Such code cannot allocate, so its caller hands it a workspace.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.sigutils import normalize_signature

from osm_gym.support.digests import Reach, code_digest, source_digest
from osm_gym.support.kernel_cache import KernelFile
from osm_gym.support.snapshots import for_python

__all__ = ["code_digest", "copy_into", "inline", "kernel", "source_digest", "specialise"]

F = TypeVar("F", bound=Callable[..., Any])


class _Supplier(NullCache):
    """Stands where Numba looks for a cached function, and always has one: from disk, or compiled from a snapshot."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        arguments, returned = normalize_signature(signature)
        reach = Reach(self._function, tuple(arguments), returned)
        file = KernelFile(self._function.__name__, reach.digest, reach.classes) if reach.digest else None
        if file and (result := file.load()):
            return result
        copy = for_python(self._function, reach.digest or "")
        copy.compile(signature)
        result = copy.overloads.pop(tuple(arguments))  # Or the copy would unregister it when it is collected.
        if file:
            file.store(result)
        return result._replace(metadata=None)


def _compile(function: F, **options: bool) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(function)
    if numba.extending.is_jitted(compiled):
        compiled._cache = _Supplier(compiled)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached, releases the GIL and cannot allocate."""
    return _compile(function)


def inline(function: F) -> F:
    """Compile a function into the kernels that call it. It cannot allocate."""
    return _compile(function, forceinline=True)


@functools.cache
def specialise(template: Callable[..., Any], **parts: Any) -> Callable[..., Any]:
    """Compile `template` as a kernel in which the global names `parts` stand for the given functions or types.

    Unlike functions passed as arguments, the parts are inlined, and each combination is cached on its own.
    A part that comes from a user must be a `snapshot`, since the same parts always give the same kernel.
    """
    function = types.FunctionType(template.__code__, {**template.__globals__, **parts}, template.__name__)
    return kernel(function)


@inline
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source`, which Numba cannot do without allocating."""
    for index in range(len(source)):
        target[index] = source[index]
