"""Moving four by four doubles between the rows of a program and the records of a table.

A row holds one quantity for many lanes, and a record many quantities for one lane. Numba would move
the sixteen doubles one at a time, so these two steps are written in LLVM's portable vector type.
Every place is a flat index in C order, and none is checked.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir

_FOUR = ir.VectorType(ir.DoubleType(), 4)


def _fours(context: Any, builder: Any, kind: Any, array: Any, starts: Any) -> list[Any]:
    """Return pointers to four doubles at each of four places."""
    data = context.make_array(kind)(context, builder, array).data
    places = (builder.gep(data, [builder.extract_value(starts, i)]) for i in range(4))
    return [builder.bitcast(place, _FOUR.as_pointer()) for place in places]


def _transposed(builder: Any, fours: list[Any]) -> list[Any]:
    def mix(a: Any, b: Any, *order: int) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), 4), order))

    a, b, c, d = fours
    halves = [[mix(*two, i, i + 4, i + 2, i + 6) for two in ((a, b), (c, d))] for i in (0, 1)]
    return [mix(*two, i, i + 1, i + 4, i + 5) for i in (0, 2) for two in halves]


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def load_records(typing: Any, rows: Any, at: Any, table: Any, records: Any) -> Any:
    """Do ``rows[at[k] + j] = table[records[j] + k]`` for j and k below 4."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        fours = [builder.load(p, align=8) for p in _fours(context, builder, table, *given[2:])]
        targets = _fours(context, builder, rows, *given[:2])
        for four, target in zip(_transposed(builder, fours), targets, strict=True):
            builder.store(four, target, align=8)

    return numba.void(rows, at, table, records), generate


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def add_to_records(typing: Any, table: Any, records: Any, x: Any, i: Any, y: Any, m: Any) -> Any:
    """Do ``table[records[j] + k] += x[i[k] + j] * y[m[k] + j]``, unless a record is negative."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        sides = _fours(context, builder, x, *given[2:4]), _fours(context, builder, y, *given[4:])
        products = [
            builder.fmul(builder.load(a, align=8), builder.load(b, align=8))
            for a, b in zip(*sides, strict=True)
        ]
        targets = _fours(context, builder, table, *given[:2])
        for j, four in enumerate(_transposed(builder, products)):
            record = builder.extract_value(given[1], j)
            with builder.if_then(builder.icmp_signed(">=", record, record.type(0)), likely=True):
                total = builder.fadd(builder.load(targets[j], align=8), four)
                builder.store(total, targets[j], align=8)

    return numba.void(table, records, x, i, y, m), generate
