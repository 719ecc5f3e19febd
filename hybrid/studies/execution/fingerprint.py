"""A fingerprint of a model's Python functions, and of the values that they read from around them.

It is the same in every process, and ignores comments and line numbers. Installed libraries count by name.
"""

import dis
import functools
import hashlib
import inspect
import logging
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hybrid.model.declared.model import Model, declared

_DEEPEST = 30
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
# A library's class or function counts by its module and name, and stored folders hold the fingerprints. So a
# public name of ours that moves keeps the module that it had in format 1, or those folders would not resume.
_FORMAT_1_MODULES = {
    "Model": "hybrid.model.model",
    "calibrate": "hybrid.studies.calibrate",
    "compare": "hybrid.studies.compare",
    "compare_samples": "hybrid.studies.compare",
    "fit_arrivals": "hybrid.studies.fit_arrivals",
    "fit_stay": "hybrid.studies.fit_stay",
    "sensitivity": "hybrid.studies.sensitivity",
    "sweep": "hybrid.studies.sweep",
}


def fingerprints(model: Model) -> dict[str, str]:
    """By words that name each function, and each value that it reads."""
    found = declared(model)
    roots = {f"the process of {stock}": function for stock, function in found.processes.items()}
    roots |= {f"setup function {number + 1}": function for number, function in enumerate(found.setups)}
    prints = {}
    for label, function in roots.items():
        if isinstance(function, FunctionType):
            prints[label] = _digest([function.__code__, function.__defaults__, function.__kwdefaults__])
            prints |= {f"{name}, which {label} reads,": _digest(value) for name, value in _around(function)}
        else:
            prints[label] = _digest(function)
    return prints


def _digest(value: Any) -> str:
    found = hashlib.sha256()
    for text in _texts(value, {}, 0):
        found.update(text.encode(errors="replace") + b"\0")
    return f"#{found.hexdigest()[:15]}"


def _texts(value: Any, seen: dict[int, Any], depth: int) -> Iterator[str]:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic | range):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(" ".join(_texts(item, dict(seen), depth + 1)) for item in value)
    elif depth < _DEEPEST and (isinstance(value, tuple) or id(value) not in seen):
        seen[id(value)] = value  # held, so that its id is not used again
        yield f"{type(value).__name__}("
        for member in _members(value):
            yield from _texts(member, seen, depth + 1)
        yield ")"


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, ModuleType):
        return (value.__name__,)
    if isinstance(value, logging.Logger):  # it knows every other logger of the process
        return ()
    if isinstance(value, FunctionType | type) and _is_library(value.__module__):
        return _stored_module(value), value.__qualname__, getattr(value, "__wrapped__", None)
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, value.__kwdefaults__, *_around(value)
    if isinstance(value, type):
        own = [
            (name, item) for name, item in vars(value).items() if inspect.isfunction(item) or name[0] != "_"
        ]
        return *value.__bases__, *own
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, pd.DataFrame | pd.Series):
        return (value.to_csv(),)
    if isinstance(value, np.ndarray):
        return list(value.flat)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    # A library's private attributes are caches and handles, which differ from one process to the next.
    public = _is_library(type(value).__module__)
    attributes = getattr(value, "__dict__", {}).items()
    return (
        type(value),
        getattr(value, "__name__", None),
        *(a for a in attributes if not (public and a[0][0] == "_")),
    )


def _stored_module(value: FunctionType | type) -> str:
    if not str(value.__module__).startswith("hybrid."):
        return value.__module__
    return _FORMAT_1_MODULES.get(value.__qualname__.partition(".")[0], value.__module__)


def _is_library(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and (
        package == "hybrid" or package in sys.stdlib_module_names or file.startswith(_LIBRARIES)
    )


def _around(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """What a function reads from its closure and its module, and from the user's modules that it names."""
    steps, space = list(_instructions(function.__code__)), function.__globals__
    outside = {s.argval: space[s.argval] for s in steps if s.opname == "LOAD_GLOBAL" and s.argval in space}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a cell that is still empty
            outside[name] = cell.cell_contents
    names = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD"))
    for name, value in outside.items():
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            yield from ((f"{name}.{inner}", vars(value)[inner]) for inner in names if inner in vars(value))
        else:
            yield name, value


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
