"""Two functions that differ never share a digest, and one function keeps its own."""

import ctypes
import importlib
import sys

import numpy as np
import pandas as pd
import pytest

from dowhy_graphbounds.execution.cache import fingerprint

IMPORTS = "import abc, dataclasses, functools, math, numba, operator, numpy as np, scipy.special\n"


def digest(source):
    namespace = {"__name__": "__main__"}
    exec(IMPORTS + source, namespace)
    return fingerprint(namespace["f"])


@pytest.mark.parametrize(
    "source",
    [
        "f = np.frompyfunc(lambda x: x * K, 1, 1)",
        "g = np.frompyfunc(lambda x: x * K, 1, 1)\nf = lambda x: g(x)",
        "f = np.frompyfunc(lambda x, y: x + y, 2, 1, identity=K).reduce",
        "f = np.vectorize(lambda x: x * K)",
        "f = functools.lru_cache(lambda x: x * K)",
        "f = functools.partial(lambda k, x: x * k, K)",
        "f = functools.partial(np.round, decimals=K)",
        "f = functools.wraps(np.log)(lambda x: x * K)",
        "f = {2: math.sin, 3: math.cos}[K]",
        "f = {2: np.log1p, 3: scipy.special.log1p}[K]",
        "f = {2: str.upper, 3: str.lower}[K]",
        "f = (K).__mul__",
        "f = dict(a=K).get",
        "f = operator.methodcaller('clip', K)",
        "f = np.poly1d([K, 0])",
        "f = np.ma.masked_equal([2, 3], K).__add__",
        "def f(x): return x * f.k\nf.k = K",
        "f = {2: lambda a, b: a, 3: lambda a, *, b: a}[K]",
        "f = abc.ABCMeta('F', (), dict(__call__=lambda s, x: x * K, __module__='abc'))()",
        "class F:\n def __getstate__(s): return 1\nf = F()\nf.g = lambda x: x * K",
        "f = eval('lambda x: x * k', dict(__name__='numpy', k=K))",
    ],
)
def test_a_function_counts_by_what_it_does_however_it_is_wrapped(source):
    first, other, again = (digest(source.replace("K", k)) for k in "232")
    assert first == again != other


@pytest.mark.parametrize(
    "source",
    [
        "f = numba.njit(lambda x: np.sin(x) * K)",
        "f = numba.vectorize(lambda x: x * K)",
        "k = K\nf = numba.njit(lambda x: x * k)\nf(1)\nk = 0",
    ],
)
def test_what_numba_has_frozen_is_not_taken_for_its_source(source):
    assert digest(source.replace("K", "2")) != digest(source.replace("K", "3"))


@pytest.mark.parametrize(
    "source",
    [
        "def f(x):\n from own_code.inner import g\n return g(x)",
        "import own_code.inner\nf = lambda x: own_code.inner.g(x)",
        "import own_code.inner\nf = lambda x, m=own_code: getattr(m.inner, 'g')(x)",
    ],
)
def test_an_edit_in_the_users_own_module_counts(source, tmp_path, monkeypatch):
    digests = []
    for folder, factor in enumerate((2, 3, 2)):
        package = tmp_path / str(folder) / "own_code"
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        (package / "constants.py").write_text(f"k = {factor}")
        (package / "inner.py").write_text("from .constants import k\ng = lambda x: x * k")
        monkeypatch.syspath_prepend(package.parent)
        importlib.invalidate_caches()
        digests.append(digest(source))
        for name in [name for name in sys.modules if name.startswith("own_code")]:
            del sys.modules[name]
    assert digests[0] == digests[2] != digests[1]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: eval('x * k')",
        "f = lambda x: globals()['g'](x)",
        "class F:\n def __reduce__(self): return 'f'\nf = F()",
        "f = numba.vectorize(['f8(f8)'])(lambda x: x * 2).ufunc",
    ],
)
def test_what_cannot_be_looked_into_is_refused(source):
    with pytest.raises(TypeError):
        digest(source)


def test_a_pointer_to_compiled_code_is_refused():
    with pytest.raises((TypeError, ValueError)):
        fingerprint(ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 1))


def test_what_decides_how_a_column_is_coded_counts():
    levels = [pd.Categorical(list("abc"), ordered=ordered) for ordered in (True, False)]
    records = [np.zeros(1, dtype=[(name, float)]) for name in "ab"]
    series = [pd.Series([1, 2], dtype=dtype) for dtype in (int, "category")]
    assert len(set(map(fingerprint, [*levels, *records, *series]))) == 6
