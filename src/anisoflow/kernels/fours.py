"""Four doubles at once, in LLVM's portable vector type, and code compiled from them.

A row holds one quantity for many lanes, and a record many quantities for one lane. Numba would move
the doubles between the two one at a time. Every place is a flat index, and none is checked.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core.codegen import get_host_cpu_features

DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)


def in_fours(columns: int) -> int:
    """Return the width of a table, whose columns are read four at a time."""
    return -(-columns // 4) * 4


def four(element: Any, values: Any) -> Any:
    """Return four constants, or one four times."""
    return ir.Constant(ir.VectorType(element, 4), values)


class Fours:
    """Writes instructions on fours."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def _pointer(self, array: Any, at: Any) -> Any:
        kind = ir.VectorType(array.type.pointee, 4)
        return self.builder.bitcast(self.builder.gep(array, [at]), kind.as_pointer())

    def load(self, array: Any, at: Any) -> Any:
        return self.builder.load(self._pointer(array, at), align=1)

    def store(self, array: Any, at: Any, values: Any) -> None:
        self.builder.store(values, self._pointer(array, at), align=1)

    def add_to(self, array: Any, at: Any, values: Any) -> None:
        self.store(array, at, self.builder.fadd(self.load(array, at), values, flags=["contract"]))

    def times(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=["contract"])

    def repeated(self, value: Any) -> Any:
        first = self.builder.insert_element(four(value.type, None), value, INDEX(0))
        return self._mixed(first, first, 0, 0, 0, 0)

    def _mixed(self, a: Any, b: Any, *order: int) -> Any:
        return self.builder.shuffle_vector(a, b, four(ir.IntType(32), order))

    def transposed(self, rows: Sequence[Any]) -> list[Any]:
        pairs = rows[:2], rows[2:]
        halves = [[self._mixed(*two, i, i + 4, i + 2, i + 6) for two in pairs] for i in (0, 1)]
        return [self._mixed(*two, i, i + 1, i + 4, i + 5) for i in (0, 2) for two in halves]


def compiled(function: Any, *, optimised: bool) -> Callable[..., None]:
    """Compile a function of whole numbers and addresses, for the same processor as Numba."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = numba.config.CPU_FEATURES
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        numba.config.CPU_NAME or binding.get_host_cpu_name(),
        get_host_cpu_features() if features is None else features,
        opt=int(optimised),
        jit=True,
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(function.module)), machine)
    engine.finalize_object()
    kinds = (ctypes.c_int64 if a.type == INDEX else ctypes.c_void_p for a in function.args)
    call = ctypes.CFUNCTYPE(None, *kinds)(engine.get_function_address(function.name))
    call.engine = engine  # type: ignore[attr-defined]  # It owns the code.
    return call


def _places(context: Any, builder: Any, kind: Any, array: Any, starts: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    return [(data, builder.extract_value(starts, i)) for i in range(4)]


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def load_records(typing: Any, rows: Any, at: Any, table: Any, records: Any) -> Any:
    """Do ``rows[at[k] + j] = table[records[j] + k]`` for j and k below 4."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        code = Fours(builder)
        loaded = [code.load(*place) for place in _places(context, builder, table, *given[2:])]
        targets = _places(context, builder, rows, *given[:2])
        for target, row in zip(targets, code.transposed(loaded), strict=True):
            code.store(target[0], target[1], row)

    return numba.void(rows, at, table, records), generate


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def add_to_records(typing: Any, table: Any, records: Any, rows: Any, at: Any, factors: Any) -> Any:
    """Do ``table[records[j] + k] += factors[k] * rows[at[k] + j]``, unless a record is negative."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        code = Fours(builder)
        loaded = [code.load(*place) for place in _places(context, builder, rows, *given[2:4])]
        scale = code.load(context.make_array(factors)(context, builder, given[4]).data, INDEX(0))
        targets = _places(context, builder, table, *given[:2])
        for (data, record), values in zip(targets, code.transposed(loaded), strict=True):
            with builder.if_then(builder.icmp_signed(">=", record, record.type(0)), likely=True):
                code.add_to(data, record, code.times(scale, values))

    return numba.void(table, records, rows, at, factors), generate
