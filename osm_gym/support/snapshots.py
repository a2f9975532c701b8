"""Copies of compiled functions that hold, for good, the values that their globals have now.

Numba reads a function's globals when it first compiles it, and never again. So only snapshots are compiled: when a
value changes, the next snapshot is another function, and so is that of every caller.
"""

from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted

from osm_gym.support.bytecode import MISSING, Chain, reads
from osm_gym.support.digests import Reach, fixed_signatures, is_named_tuple

_taken: dict[tuple[Any, ...], Any] = {}


class _Callee(CPUDispatcher):
    """It is compiled without the wrapper that unpacks Python's arguments, which is most of a small function's code."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if "for_python" not in vars(self):
            self.for_python = for_python(self, "")
        return self.for_python(*arguments, **keywords)


def snapshot(function: Any) -> Any:
    """The same object for as long as nothing that `function` reaches has changed."""
    with global_compiler_lock:
        return _frozen(function, {})


def for_python(function: Any, suffix: str) -> Any:
    """A new snapshot with a wrapper for Python, whose symbols end in `suffix`."""
    return _copy(function, suffix, {}, wrapped=True)


def _frozen(value: Any, made: dict[int, Any]) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if isinstance(value, tuple):
        items = [_frozen(item, made) for item in value]
        return tuple.__new__(type(value), items) if is_named_tuple(type(value)) else tuple(items)
    if not is_jitted(value):
        return value
    if id(value) in made:
        return made[id(value)]
    reach = Reach(value)
    if reach.digest is None:
        return _copy(value, "", made, wrapped=False)
    key = reach.digest, *reach.classes
    if key not in _taken:
        _taken[key] = _copy(value, reach.digest, made, wrapped=False)
    return _taken[key]


def _copy(function: Any, suffix: str, made: dict[int, Any], *, wrapped: bool) -> Any:
    source, names = function.py_func, {"__name__": __name__}
    cells = {name: CellType() for name in source.__code__.co_freevars}
    defaults = _frozen(source.__defaults__, made)
    copy = FunctionType(source.__code__, names, source.__name__, defaults, tuple(cells.values()))
    # Kernels from the cache share one table of symbols, where two of one name would be taken for each other.
    copy.__qualname__, copy.__kwdefaults__ = f"{source.__name__}_{suffix[:16]}", source.__kwdefaults__
    options = {**function.targetoptions, "no_cpython_wrapper": not wrapped}
    made[id(function)] = compiled = (CPUDispatcher if wrapped else _Callee)(copy, function.locals, options)

    spaces: tuple[dict[str, Any], dict[str, Any]] = names, {}
    # A module that is also used whole comes last, and so replaces its stand-in.
    for in_cell, chain, value in sorted(reads(source), key=lambda read: isinstance(read[2], ModuleType)):
        if value is not MISSING:
            _place(spaces[in_cell], chain, _frozen(value, made))
    for name, value in spaces[True].items():
        cells[name].cell_contents = value

    if signatures := fixed_signatures(function):
        for signature in signatures:
            compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def _place(space: dict[str, Any], chain: Chain, value: Any) -> None:
    for name in chain[:-1]:
        module = space.setdefault(name, ModuleType(f"{name} (snapshot)"))
        if not module.__name__.endswith(" (snapshot)"):
            return
        space = vars(module)
    space[chain[-1]] = value
