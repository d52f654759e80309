"""A digest of what an object holds and does, the same in every process.

A pickle will not do as a cache key. It names a function without its code, so an edited function
would find the fits of the old one, and its bytes vary with hash order and object identity. Here
code from an installed library counts by name and version. Any other function or class counts by
its bytecode, its defaults, and the closure and global values that it reads.
"""

from __future__ import annotations

import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

_PACKAGE = __name__.partition(".")[0]
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes)
# Python and scikit-learn add these to a class, some of them only once it is used.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "__firstlineno__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


def fingerprint(value: Any) -> str:
    """A SHA-256 digest of ``value``. Raises `TypeError` if part of it cannot be looked into."""
    digest = hashlib.sha256()
    for token in _tokens(value, ()):
        digest.update(len(token).to_bytes(8, "little"))
        digest.update(token)
    return digest.hexdigest()


def _tokens(value: Any, path: tuple[int, ...]) -> Iterator[bytes]:
    if type(value) in _SCALARS:
        yield repr(value).encode()
    elif id(value) in path:
        yield b"cycle %d" % path.index(id(value))
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"array {value.dtype.str} {value.shape}".encode()
        yield value.tobytes()
    else:
        inner = (*path, id(value))
        kind, contents = _open(value)
        yield f"{kind} {len(contents)}".encode()
        if kind == "set":
            yield from sorted(b"\0".join(_tokens(each, inner)) for each in contents)
        else:
            for each in contents:
                yield from _tokens(each, inner)


def _open(value: Any) -> tuple[str, list[Any]]:
    """The kind of a value, and the values that it is made of."""
    if type(value) in (list, tuple):
        return type(value).__name__, list(value)
    if type(value) in (set, frozenset):
        return "set", list(value)
    if type(value) in (dict, types.MappingProxyType):
        return "dict", list(value.items())
    if isinstance(value, pd.Categorical):
        return "categorical", [value.categories.tolist(), value.codes]
    if isinstance(value, pd.Series):
        return "series", [value.name, value.index.tolist(), np.asarray(value)]
    if isinstance(value, pd.DataFrame):
        return "frame", [column for _, column in value.items()]
    if isinstance(value, types.ModuleType):
        return "module", [value.__name__, _version(value.__name__)]
    if isinstance(value, types.CodeType):
        return "code", [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, types.FunctionType):
        return "function", _function(value)
    if isinstance(value, types.MethodType):
        return "method", [value.__func__, value.__self__]
    if isinstance(value, type):
        if _is_library(value.__module__):
            return "class", [value.__module__, value.__qualname__, _version(value.__module__)]
        members = {name: each for name, each in vars(value).items() if name not in _BOOKKEEPING}
        return "class", [value.__qualname__, value.__bases__, members]
    if isinstance(value, property):
        return "property", [value.fget, value.fset]
    if isinstance(value, cached_property):
        return "property", [value.func]
    if isinstance(value, staticmethod | classmethod):
        return type(value).__name__, [value.__func__]
    if isinstance(value, np.ufunc):
        return "ufunc", [value.__name__]
    recipe = value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return "global", [
            getattr(value, "__module__", None),
            recipe,
            getattr(value, "__wrapped__", None),
        ]
    return "object", [list(each) if isinstance(each, Iterator) else each for each in recipe]


def _function(function: types.FunctionType) -> list[Any]:
    module = function.__globals__.get("__name__", "__main__")
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_library(module):
        return [
            module,
            function.__qualname__,
            function.__code__.co_firstlineno,
            _version(module),
            closure,
        ]
    names = sorted(_names(function.__code__))
    read = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for source in [*read.values(), *closure]:
        if isinstance(source, types.ModuleType) and not _is_library(source.__name__):
            members = vars(source)
            read.update({f"{source.__name__}.{n}": members[n] for n in names if n in members})
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, read]


def _names(code: types.CodeType) -> set[str]:
    nested = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(_names, nested))


def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    if top == "__main__":
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return top == _PACKAGE or top in sys.stdlib_module_names or file.startswith(_LIBRARY_FOLDERS)


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
