"""Finished fits on disk, so that a run that was interrupted need not repeat them.

`fits` keeps a `Cache` when ``cache_dir=`` is given. In version 3 of the format, the file
``fits-v3-<key>.jsonl`` has one JSON object per fit,

    {"set": ["'age'", "3"], "resample": null, "warnings": [], "value": 3.93, "error": 0.21,
     "degrees_of_freedom": 746, "sensitivity": null, "notes": [],
     "cautions": [{"code": "overlap", "message": "..."}]}

where ``set`` holds the ``repr`` of each name, ``resample`` numbers a bootstrap resample, and the
last six are an `Estimate`. A record is appended with one write that starts a new line, so a torn
record spoils no other.

The key is a `fingerprint` of everything else that decides a fit, this package's code included, so
the files of another version are never read. A pickle, and so ``joblib.hash``, will not do as a key:
it names a function without its code, so an edited function would find the fits of the old one. Here
code from an installed library counts by name and version. Any other function or class counts by its
bytecode, its defaults, and the closure, global and imported values that it reads. What cannot be
looked into is refused, since two such things could share a key.
"""

from __future__ import annotations

import dis
import gc
import hashlib
import importlib
import json
import math
import os
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..cautions import Caution
from ..data.query import Name
from ..data.table import Table
from ..errors import OptionError
from ..estimators.protocol import Estimate, Estimator

VERSION = 3
_LIBRARIES = {"dowhy", "econml", "numpy", "pandas", "scikit-learn", "scipy", "statsmodels", "torch"}

Stored = tuple[Estimate, tuple[str, ...]]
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
_CODE_PARTS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_argcount"),
    *("co_kwonlyargcount", "co_exceptiontable"),
)
_READ_BY_NAME = {"eval", "exec", "globals", "__import__"}


class Cache:
    """The stored fits of one estimator on one table with one seed."""

    def __init__(
        self, folder: str | os.PathLike[str], estimator: Estimator, table: Table, seed: int
    ) -> None:
        try:
            key = fingerprint((estimator, table, seed, _software()))
        except (TypeError, ValueError, RecursionError) as error:
            raise OptionError(
                "cache_dir cannot be used with this estimator, because there is no telling "
                f"whether it has changed between runs ({error}). Leave cache_dir out."
            ) from error
        try:
            self.path = Path(folder).expanduser() / f"fits-v{VERSION}-{key}.jsonl"
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
            lines = self.path.read_bytes().splitlines()
        except (OSError, TypeError) as error:
            raise OptionError(
                f"cache_dir={folder!r} cannot be used ({error}). Name a folder you can write to."
            ) from error
        self._fits: dict[tuple[tuple[str, ...], int | None], Stored] = {}
        for line in lines:
            # A line that an interrupt has torn is skipped, and that fit is done again.
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                record: dict[str, Any] = {
                    k: tuple(v) if type(v) is list else v for k, v in json.loads(line).items()
                }
                record["cautions"] = tuple(Caution(**each) for each in record["cautions"])
                estimate = Estimate(*(record[field.name] for field in fields(Estimate)))
                if math.isfinite(estimate.value):
                    self._fits[record["set"], record["resample"]] = estimate, record["warnings"]

    def get(self, names: Sequence[Name], resample: int | None) -> Stored | None:
        """The estimate and the warnings of a fit that an earlier run stored."""
        return self._fits.get((tuple(map(repr, names)), resample))

    def add(
        self, names: Sequence[Name], resample: int | None, found: Estimate, warnings: Sequence[str]
    ) -> None:
        """Write one fit to disk now."""
        record = {"set": [*map(repr, names)], "resample": resample, "warnings": warnings}
        with self.path.open("ab", buffering=0) as file:
            file.write(b"\n" + json.dumps(record | asdict(found)).encode())


def fingerprint(value: Any) -> str:
    """A SHA-256 digest of ``value``. Raises `TypeError` if part of it cannot be looked into."""
    digest = hashlib.sha256()
    for token in _tokens(value, ()):
        digest.update(len(token).to_bytes(8, "little"))
        digest.update(token)
    return digest.hexdigest()


@cache
def _software() -> list[str]:
    """The versions of all that computes a fit. Our own code counts by its text."""
    versions = [sys.version]
    for library in sorted(_LIBRARIES):
        try:
            versions.append(f"{library} {metadata.version(library)}")
        except metadata.PackageNotFoundError:
            continue
    return [*versions, hashlib.sha256(b"".join(map(Path.read_bytes, _sources()))).hexdigest()]


def _sources() -> list[Path]:
    return sorted(Path(__file__).parents[1].rglob("*.py"))


def _tokens(value: Any, path: tuple[int, ...]) -> Iterator[bytes]:
    if type(value) in _SCALARS:
        yield repr(value).encode()
    elif id(value) in path:
        yield b"cycle %d" % path.index(id(value))
    elif type(value) is np.ndarray and value.dtype.kind not in "OVT":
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
        return "categorical", [value.categories.tolist(), value.codes, value.ordered]
    if isinstance(value, pd.Series):
        return "series", [value.name, value.index.tolist(), str(value.dtype), np.asarray(value)]
    if isinstance(value, pd.DataFrame):
        return "frame", [column for _, column in value.items()]
    if isinstance(value, types.ModuleType):
        return "module", [value.__name__, _version(value.__name__)]
    if isinstance(value, types.CodeType):
        return "code", [getattr(value, part, None) for part in _CODE_PARTS]
    if isinstance(value, types.FunctionType):
        return "function", _function(value)
    if isinstance(value, types.MethodType):
        return "method", [value.__func__, value.__self__]
    if isinstance(value, type):
        if _is_library_class(value):
            return "class", [value.__module__, value.__qualname__, _version(value.__module__)]
        members = {name: each for name, each in vars(value).items() if name not in _BOOKKEEPING}
        return "class", [value.__qualname__, value.__bases__, type(value), members]
    if isinstance(value, property):
        return "property", [value.fget, value.fset]
    if isinstance(value, cached_property):
        return "property", [value.func]
    if isinstance(value, staticmethod | classmethod):
        return type(value).__name__, [value.__func__]
    if isinstance(value, np.ufunc):
        return "ufunc", _ufunc(value)
    return "object", _object(value)


def _object(value: Any) -> list[Any]:
    try:
        reduced = value.__reduce_ex__(4)
    except (pickle.PickleError, RuntimeError) as error:
        raise TypeError(f"a {type(value).__name__} cannot be looked into: {error}") from error
    if isinstance(reduced, str):
        module = getattr(value, "__module__", None) or type(value).__module__
        wrapped = getattr(value, "__wrapped__", None)
        if wrapped is None and not _is_library(module):
            raise TypeError(f"{module}.{reduced} shows its name, but not what it does")
        return [module, reduced, _version(module) if wrapped is None else wrapped]
    parts = [list(each) if isinstance(each, Iterator) else each for each in reduced]
    # A user's __getstate__ tends to leave out just the functions.
    state = {} if _is_library_class(type(value)) else getattr(value, "__dict__", {})
    return parts if not state or any(part is state for part in parts) else [*parts, state]


def _ufunc(ufunc: np.ufunc) -> list[Any]:
    name = ufunc.__name__
    for module in ("numpy", "numpy._core.umath", "scipy.special._ufuncs"):
        if getattr(sys.modules.get(module), name, None) is ufunc:
            return [name, _version(module)]
    # np.frompyfunc shows its function to the garbage collector alone.
    functions = [each for each in gc.get_referents(ufunc) if callable(each)]
    if not (functions and name.endswith("(vectorized)")):
        raise TypeError(f"the ufunc {name} shows its name, but not what it does")
    return [functions, ufunc.nin, ufunc.nout, ufunc.identity]


def _function(function: types.FunctionType) -> list[Any]:
    module = function.__globals__.get("__name__") or "__main__"
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    own = [function.__code__, function.__defaults__, function.__kwdefaults__, closure]
    # A function that exec made may borrow a library's name for globals of its own.
    if _is_library(module) and function.__globals__ is vars(sys.modules[module]):
        return [module, function.__qualname__, _version(module), *own]
    given = [*closure, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return [*own, vars(function), _reads(function, given)]


def _reads(function: types.FunctionType, given: list[Any]) -> dict[str, Any]:
    """The globals and imports that a function names, and what it names in the user's modules."""
    steps, scope = list(_steps(function.__code__)), function.__globals__
    read = {}
    for number, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            if step.argval in scope:
                read[step.argval] = scope[step.argval]
            elif step.argval in _READ_BY_NAME:
                raise TypeError(f"{function.__name__} calls {step.argval}, and may read anything")
        elif step.opname == "IMPORT_NAME":
            # A relative import's level, which is loaded two steps before, counts its leading dots.
            name = step.argval.rjust(len(step.argval) + steps[number - 2].argval, ".")
            try:
                read[f"import {name}"] = importlib.import_module(name, scope.get("__package__"))
            except ImportError:
                read[f"import {name}"] = None
    names = sorted({step.argval for step in steps if isinstance(step.argval, str)})
    sources = [*read.values(), *given]
    for source in sources:
        if isinstance(source, types.ModuleType) and not _is_library(source.__name__):
            for name in names:
                if name in vars(source) and (key := f"{source.__name__}.{name}") not in read:
                    read[key] = vars(source)[name]
                    sources.append(read[key])
    return read


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _steps(each)


def _is_library_class(kind: type) -> bool:
    """A class that was made on the fly bears the name of the module that made it."""
    found: Any = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    made = found is not kind and any(isinstance(m, types.FunctionType) for m in vars(kind).values())
    return _is_library(kind.__module__) and not made


def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    if top == "__main__" or module not in sys.modules:
        return False
    file = getattr(sys.modules[module], "__file__", None)
    file = file or getattr(sys.modules.get(top), "__file__", None)
    if file is None:
        return top in sys.stdlib_module_names
    return top == _PACKAGE or file.startswith(_LIBRARY_FOLDERS)


def _version(module: str) -> str:
    """The package's version and the module's text: a user's own package may keep its version."""
    version = getattr(sys.modules.get(module.partition(".")[0]), "__version__", "")
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    text = file.read_bytes() if file.suffix == ".py" and file.is_file() else b""
    return f"{version} {hashlib.sha256(text).hexdigest()}"
