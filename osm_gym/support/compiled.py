"""How this project compiles with Numba.

Hot code runs without reference counting, which otherwise costs two atomic operations for every array of a
named tuple at every call. Such code cannot allocate, so its caller hands it a workspace.
"""

import contextlib
import functools
import hashlib
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def source_digest(module_name: str) -> str | None:
    """None for scripts and notebooks, whose globals can change while their text does not."""
    path = getattr(sys.modules.get(module_name), "__file__", None)
    if module_name == "__main__" or path is None or not Path(path).is_file():
        return None
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _stamp(function: Any) -> str | None:
    """A digest of all the source that a function can reach, or None where that is unknown."""
    digests = [None if function.__closure__ else source_digest(function.__module__), source_digest(__name__)]
    for name, value in list(function.__globals__.items()):
        if numba.extending.is_jitted(value):
            digests.append(f"{name}={value.stamp}" if getattr(value, "stamp", None) else None)
        elif isinstance(value, numba.types.Type | int | float):
            digests.append(f"{name}={value}")
        elif isinstance(value, type) and issubclass(value, tuple):
            digests.append(source_digest(value.__module__))
    if None in digests:
        return None
    return hashlib.sha256(repr([function.__qualname__, *digests]).encode()).hexdigest()[:12]


def _compile(function: F, *, cache: bool, **options: bool) -> F:
    stamp = _stamp(function)
    if cache and stamp:
        # Numba names its cache files after the function and misses edits to callees in other files.
        function.__qualname__ += f"_{stamp}"
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(function)
    if numba.extending.is_jitted(compiled):
        compiled.stamp = stamp
        if cache and stamp:
            with contextlib.suppress(RuntimeError):  # A read-only install with no home has nowhere to cache.
                compiled.enable_caching()
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached, releases the GIL and cannot allocate."""
    return _compile(function, cache=True)


def inline(function: F) -> F:
    """Compile a function into the kernels that call it. It cannot allocate."""
    return _compile(function, cache=False, forceinline=True)


@functools.cache
def specialise(template: Callable[..., Any], **parts: Any) -> Callable[..., Any]:
    """Compile `template` as a kernel in which the global names `parts` stand for the given functions or types.

    Unlike functions passed as arguments, the parts are inlined, and each combination is cached on its own.
    """
    function = types.FunctionType(template.__code__, {**template.__globals__, **parts}, template.__name__)
    return kernel(function)


@inline
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source`, which Numba cannot do without allocating."""
    for index in range(len(source)):
        target[index] = source[index]
