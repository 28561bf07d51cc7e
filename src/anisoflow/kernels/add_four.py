"""Adding four neighbouring doubles with one instruction, which Numba would add one by one."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def add_four(typing: Any, doubles: Any, start: Any, values: Any) -> Any:
    """Do ``doubles.flat[start : start + 4] += values``, in C order. No index is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(doubles)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        terms = ir.Constant(vector, None)
        for i in range(4):
            value = builder.extract_value(arguments[2], i)
            terms = builder.insert_element(terms, value, ir.IntType(32)(i))
        builder.store(builder.fadd(builder.load(place, align=8), terms), place, align=8)

    return numba.void(doubles, numba.int64, values), generate
