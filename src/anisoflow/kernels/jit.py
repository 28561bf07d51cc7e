"""How every kernel is compiled, and where the compiled code is kept."""

from __future__ import annotations

import functools
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numba
import numba.extending
from numba.core import caching, event
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counts a kernel cannot allocate, and a slice in an inner loop is free.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_ANY_ORDER = {"contract", "reassoc", "nsz"}


def jit(function: Function, fastmath: set[str] = _ANY_ORDER) -> Function:
    """Compile a kernel. Its sums may be reordered, so they vectorise; NaN keeps its meaning."""
    kernel = numba.njit(function, nogil=True, no_cfunc_wrapper=True, fastmath=fastmath, **_OPTIONS)
    kernel._cache = _Caches(function)
    return kernel


def jit_in_order(function: Function) -> Function:
    """Compile a kernel whose arithmetic must be done in the order written."""
    return jit(function, {"contract"})


def inner(function: Function) -> Function:
    """Let kernels call a function, which stays plain Python for other callers."""
    return numba.extending.register_jitable(fastmath=_ANY_ORDER, **_OPTIONS)(function)


@functools.cache
def _stamp() -> bytes:
    """Identify all the kernels' source. Numba would miss a change in what a kernel calls."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def inlined(function: Function) -> Function:
    """Like `inner`, for a step so short that the call would cost as much. Its order is kept."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


class _BesideTheSource(caching.InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """Numba would refuse to read a folder that it cannot write, as in a container image."""


class _Installed(caching.FunctionCache):  # type: ignore[misc]
    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes: ClassVar = [_BesideTheSource]


class _Caches(caching.NullCache):  # type: ignore[misc]
    """Numba's own cache, if any folder is writable, and what ``anisoflow compile`` installed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._writable = []
        with suppress(RuntimeError):  # No folder is, on most grid worker nodes.
            self._writable.append(caching.FunctionCache(function))
        self._readable = list(self._writable)
        with suppress(RuntimeError):
            self._readable += [] if numba.config.CACHE_DIR else [_Installed(function)]
        for cache in self._readable:
            # Numba checks the version before it unpickles an index, and the stamp only after.
            # Another release's index may name a class that has gone.
            cache._cache_file._version = numba.__version__, _stamp()
            cache._cache_file._source_stamp = _stamp()

    @property
    def cache_path(self) -> str | None:
        return self._writable[0].cache_path if self._writable else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._readable:
            # The public method first imports all of the compiler, which takes most of a second.
            with suppress(OSError):
                if (found := cache._load_overload(signature, context)) is not None:
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in self._writable:
            with suppress(OSError):  # A full disk is no reason to stop an analysis.
                cache.save_overload(signature, compiled)


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Explain the pause, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("anisoflow."):
            self.said = True
            print(
                "anisoflow: compiling the kernels, which takes some seconds on first use",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires this method; there is nothing to say."""


event.register("numba:compile", _CompilationNotice())
