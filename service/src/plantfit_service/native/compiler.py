"""Decorators that compile kernels with numba, and keep the machine code on disk.

numba's own cache misses edits to a callee in another file. Ours is keyed on the text of the kernel's
module and of all of the service's modules that it imports, directly or not.
"""

import ctypes
import functools
import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, types
from numba.core.ccallback import CFunc

from plantfit_service.native.inner import InnerCompiler, InnerKernel

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (plantfit_service[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_INNER_OPTIONS = {"nopython": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def kernel(function: Function) -> Function:
    """A function that only other kernels call. It cannot allocate, and counts no references."""
    return cast(Function, InnerKernel(function, targetoptions=dict(_INNER_OPTIONS), pipeline_class=InnerCompiler))


def inlined(function: Function) -> Function:
    """A kernel that is copied into each caller, so that a constant argument unrolls its loops."""
    options = {**_INNER_OPTIONS, "forceinline": True}
    return cast(Function, InnerKernel(function, targetoptions=options, pipeline_class=InnerCompiler))


def compiled(function: Function) -> Function:
    """A cached kernel that Python calls with arrays and numbers. It cannot allocate, and releases the GIL."""
    dispatcher: Any = numba.njit(nogil=True, _nrt=False, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class Entry:
    """A cached kernel `(address) -> int`, compiled at its first use.

    Python calls it without the GIL. Other kernels call it by `address`, which keeps its code out of
    theirs, and their compilation short.
    """

    def __init__(self, function: Callable[[int], int]) -> None:
        self._function = function
        self._lock = threading.Lock()
        self._code: Any = None

    @functools.cached_property
    def address(self) -> int:
        with self._lock:
            if self._code is None:
                signature = ((types.int64,), types.int64)
                code = CFunc(self._function, signature, locals={}, options={"_nrt": False, **_OPTIONS})
                code._cache = _Cache(self._function)
                code.compile()
                self._code = code
        return int(self._code.address)

    @functools.cached_property
    def call(self) -> Callable[[int], int]:
        return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(self.address)


def is_cached(function: Any) -> bool:
    """Whether a `compiled` function or an Entry has been compiled before, so that its first use will be quick."""
    plain = function._function if isinstance(function, Entry) else function.py_func
    return any(Path(_Locator(plain).get_cache_path()).glob(f"*.{plain.__qualname__}-*.nbc"))


@functools.cache
def cache_folder() -> Path:
    """PLANTFIT_CACHE_DIR, or else the user's cache folder, or else a new temporary one."""
    if chosen := os.environ.get("PLANTFIT_CACHE_DIR"):
        return Path(chosen)
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "plantfit"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="plantfit-"))
    return folder


@functools.cache
def _read(module: str) -> tuple[str, list[str]]:
    """A module's text, and the names that it imports from the service; empty if it is no module."""
    path = _SOURCE_ROOT.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    return text, _imports(text)


def _imports(text: str) -> list[str]:
    imported = []
    for package, names in _IMPORT.findall(text):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names) if not _read(package)[0])]
    return imported


def _fingerprint(function: Callable[..., Any]) -> str:
    own = Path(function.__code__.co_filename).read_text(encoding="utf-8")
    seen, waiting = set(), _imports(own)
    while waiting:
        if (module := waiting.pop()) not in seen:
            seen.add(module)
            waiting += _read(module)[1]
    texts = [numba.__version__, own, *(_read(module)[0] for module in sorted(seen))]
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:20]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file = function.__code__.co_filename
        self._line = function.__code__.co_firstlineno
        self._fingerprint = _fingerprint(function)

    def get_cache_path(self) -> str:
        return str(cache_folder() / self._fingerprint)

    def get_source_stamp(self) -> str:
        return self._fingerprint

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func)


class _CacheFormat(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012 (numba's attribute)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFormat

    def save_overload(self, sig: Any, data: Any) -> None:
        # A read-only folder still serves what it holds; anything else is compiled at each start.
        try:
            super().save_overload(sig, data)
        except OSError:
            return

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Kernels need none of numba's runtime, whose loading would add a third of a second to each start."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
