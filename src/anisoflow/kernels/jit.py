"""How every kernel is compiled."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
import numba.extending
from llvmlite import ir
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, *, fastmath: set[str], **options: Any) -> Function:
    decorator = partial(numba.njit, nogil=True, error_model="numpy", fastmath=fastmath, **options)
    try:
        return decorator(cache=True)(function)
    except RuntimeError:
        # No cache directory is writable, as on most grid worker nodes.
        return decorator()(function)


def jit(function: Function) -> Function:
    """Compile a kernel. Its sums may be reordered, so they vectorise; NaN keeps its meaning.

    A kernel cannot allocate: without reference counts, a slice in an inner loop is free.
    Numba's cache does not notice a change to a kernel that is called from another file, so
    delete ``__pycache__`` after making one.
    """
    return _compile(function, fastmath={"contract", "reassoc", "nsz"}, _nrt=False)


def jit_in_order(function: Function) -> Function:
    """Compile a kernel whose arithmetic must be done in the order written."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def inner(function: Function) -> Function:
    """Compile a part of a kernel that Python never calls, which saves building the way in."""
    return numba.extending.register_jitable(
        error_model="numpy", fastmath={"contract", "reassoc", "nsz"}, _nrt=False
    )(function)


def inlined(function: Function) -> Function:
    """Paste a part of a kernel into its one caller, where a call's many arguments would cost."""
    return numba.njit(inline="always")(function)


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def add_at(typing: Any, doubles: Any, start: Any, values: Any) -> Any:
    """Add a tuple of doubles to ``doubles[start:]``, as one vector; Numba adds them one by one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), values.count)
        data = context.make_array(doubles)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        terms = ir.Constant(vector, None)
        for i in range(values.count):
            value = builder.extract_value(arguments[2], i)
            terms = builder.insert_element(terms, value, ir.IntType(32)(i))
        builder.store(builder.fadd(builder.load(place, align=8), terms), place, align=8)

    return numba.void(doubles, numba.int64, values), generate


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
