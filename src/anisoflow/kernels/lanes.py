"""Sixteen real or complex numbers that a kernel handles as one, in vector registers.

Numba vectorises a single loop over tracks well. A series has many terms, though, and one loop for
each sends every track through memory each time. With lanes, the loop over tracks is the outer one,
and the tracks go through all the terms in groups. LLVM splits the vectors to suit the processor.

Lanes take ``+``, ``-`` and ``*``, with each other and with numbers. They are kept in *rows*, which
are arrays of shape (any, LANES); complex lanes take two. Nothing checks an index.
"""

# mypy: allow-untyped-decorators
from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_CACHE_LINE = 64
_REGISTER = 8
_ZIPPED = np.arange(2 * _REGISTER).reshape(2, -1).T.reshape(2, -1).tolist()
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ONES = _VECTOR([1.0] * LANES)
_FLAGS = ("contract", "reassoc", "nsz")


class _Lanes(types.Type):  # type: ignore[misc]
    """One vector for real numbers; two, of the real and the imaginary parts, for complex ones."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{parts}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


def _count(kind: Any) -> int:
    return kind.parts if isinstance(kind, _Lanes) else 1 + isinstance(kind, types.Complex)


def _shuffle(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(picks))(list(picks)))


def _splat(builder: Any, value: Any, length: int = LANES) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INDEX(0))
    return _shuffle(builder, one, one, [0] * length)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Return the vectors of lanes, or of a number repeated in every lane."""
    if isinstance(kind, _Lanes):
        return [builder.extract_value(value, i) for i in range(kind.parts)]
    if isinstance(kind, types.Complex):
        return [_splat(builder, builder.extract_value(value, i)) for i in range(2)]
    return [_splat(builder, context.cast(builder, value, kind, types.float64))]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    if kind.layout != "C":
        raise TypeError(f"Lanes need a contiguous array, not {kind}.")
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _masked(
    context: Any, builder: Any, kind: Any, arguments: Any, action: str, values: Any = None
) -> Any:
    """Load or store ``array[start:stop]``, at most LANES elements, as one vector of scalars."""
    array, start, stop = arguments[:3]
    count = _count(kind.dtype)
    element = context.get_data_type(kind.dtype) if count == 1 else ir.DoubleType()
    vector = ir.VectorType(element, count * LANES)
    place = _address(context, builder, kind, array, start, vector)
    left = _splat(builder, builder.trunc(builder.sub(stop, start), _INDEX), vector.count)
    mask = builder.icmp_signed("<", left.type([i // count for i in range(vector.count)]), left)
    loading = action == "load"
    operands = (
        [place, _INDEX(1), mask, vector(None)] if loading else [values, place, _INDEX(1), mask]
    )
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(vector if loading else ir.VoidType(), [x.type for x in operands]),
        f"llvm.masked.{action}.v{vector.count}{element.intrinsic_name}.p0",
    )
    return builder.call(function, operands)


@intrinsic
def load(typing: Any, array: Any, start: Any, stop: Any) -> Any:
    """Return the lanes of a contiguous ``array[start:]``, with zeros from ``stop`` on."""
    count = _count(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _masked(context, builder, array, arguments, "load")
        if isinstance(values.type.element, ir.IntType):
            values = builder.sitofp(values, _VECTOR)
        elif isinstance(values.type.element, ir.FloatType):
            values = builder.fpext(values, _VECTOR)
        picks = (range(part, count * LANES, count) for part in range(count))
        return cgutils.pack_array(builder, [_shuffle(builder, values, values, p) for p in picks])

    return _Lanes(count)(array, types.int64, types.int64), generate


@intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Ask the processor for the lanes at ``array[start:]``, which need not exist, to load soon."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte = ir.IntType(8)
        place = _address(context, builder, array, arguments[0], arguments[1], byte)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        size = LANES * context.get_abi_sizeof(context.get_data_type(array.dtype))
        for offset in range(0, size, _CACHE_LINE):
            line = builder.gep(place, [_INDEX(offset)])
            builder.call(function, [line, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, stop: Any, lanes: Any) -> Any:
    """Write to a contiguous ``array[start:stop]``: complex lanes, or whole numbers to integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, lanes, arguments[3])
        if len(parts) == 2:
            picks = [i // 2 + i % 2 * LANES for i in range(2 * LANES)]
            values = _shuffle(builder, parts[0], parts[1], picks)
        else:
            whole = ir.VectorType(context.get_data_type(array.dtype), LANES)
            values = builder.fptosi(parts[0], whole)
        _masked(context, builder, array, arguments, "store", values)

    return types.void(array, types.int64, types.int64, lanes), generate


def _rows(context: Any, builder: Any, kind: Any, arguments: Any, count: int) -> list[Any]:
    rows, first = arguments[:2]
    place = _address(context, builder, kind, rows, builder.mul(first, first.type(LANES)), _VECTOR)
    return [builder.gep(place, [_INDEX(i)]) for i in range(count)]


def _getter(count: int) -> Any:
    def get(typing: Any, rows: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            places = _rows(context, builder, rows, arguments, count)
            return cgutils.pack_array(builder, [builder.load(place, align=8) for place in places])

        return _Lanes(count)(rows, types.int64), generate

    return intrinsic(get)


#: The lanes in ``rows[row]``; for complex ones, with the imaginary parts from the next row
get_real, get_complex = _getter(1), _getter(2)


@intrinsic
def put(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    """Store lanes in ``rows[row]``; the imaginary parts of complex ones go in the next row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, lanes, arguments[2])
        places = _rows(context, builder, rows, arguments, len(parts))
        for part, place in zip(parts, places, strict=True):
            builder.store(part, place, align=8)

    return types.void(rows, types.int64, lanes), generate


@intrinsic(prefer_literal=True)
def add_columns(
    typing: Any, rows: Any, row: Any, count: Any, doubles: Any, targets: Any, shift: Any
) -> Any:
    """For each lane i, add ``rows[row:row + count, i]`` to ``doubles[targets[i] + shift:]``.

    ``count`` is 1, 2, 4 or 8, written as a literal.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        height = count.literal_value
        whole = [
            builder.load(row, align=8) for row in _rows(context, builder, rows, arguments, height)
        ]
        column = ir.VectorType(ir.DoubleType(), height)
        for first in range(0, LANES, _REGISTER):
            # Zipping each row with the one half-way down, log2(height) times, transposes them.
            vectors = [_shuffle(builder, x, x, range(first, first + _REGISTER)) for x in whole]
            for _ in range(height.bit_length() - 1):
                pairs = zip(vectors, vectors[height // 2 :], strict=False)
                vectors = [_shuffle(builder, *pair, picks) for pair in pairs for picks in _ZIPPED]
            for lane in range(_REGISTER):
                target = _address(
                    context, builder, targets, arguments[4], _INDEX(first + lane), _INDEX
                )
                start = builder.add(
                    builder.zext(builder.load(target), ir.IntType(64)), arguments[5]
                )
                place = _address(context, builder, doubles, arguments[3], start, column)
                index, offset = divmod(lane * height, _REGISTER)
                own = _shuffle(
                    builder, vectors[index], vectors[index], range(offset, offset + height)
                )
                builder.store(builder.fadd(builder.load(place, align=8), own), place, align=8)

    return types.void(rows, types.int64, count, doubles, targets, types.int64), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """Return the sum over the lanes."""
    kind = (types.float64, types.complex128)[lanes.parts - 1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = []
        for part in _parts(context, builder, lanes, arguments[0]):
            while (half := part.type.count // 2) > 0:
                part = builder.fadd(
                    *(_shuffle(builder, part, part, range(i, i + half)) for i in (0, half))
                )
            sums.append(builder.extract_element(part, _INDEX(0)))
        return sums[0] if lanes.parts == 1 else cgutils.make_anonymous_struct(builder, sums)

    return kind(lanes), generate


def _lowering(formula: Any) -> Any:
    """Make Numba's code generator from ``formula(builder, parts of a, parts of b)``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        operands = (_parts(context, builder, kind, value) for kind, value in pairs)
        return cgutils.pack_array(builder, formula(builder, *operands))

    return generate


def _function(formula: Any, parts: int) -> Any:
    return intrinsic(lambda typing, a, b: (_Lanes(parts)(a, b), _lowering(formula)))


def _operator(symbol: Any, formula: Any) -> None:
    def result(a: Any, b: Any) -> _Lanes | None:
        ours = isinstance(a, _Lanes) or isinstance(b, _Lanes)
        return _Lanes(max(_count(a), _count(b))) if ours else None

    type_callable(symbol)(lambda context: result)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *kinds)(_lowering(formula))


def _sum(builder: Any, a: Any, b: Any) -> Any:
    return [builder.fadd(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=True)]


def _difference(builder: Any, a: Any, b: Any) -> Any:
    return [builder.fsub(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=True)]


def _product(builder: Any, a: Any, b: Any) -> Any:
    terms = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return _difference(builder, terms[:1], terms[3:]) + _sum(builder, terms[1:2], terms[2:3])


def _conjugate_product(builder: Any, a: Any, b: Any) -> Any:
    return _product(builder, [a[0], builder.fneg(a[1])], b)


def _quotient(builder: Any, a: Any, b: Any) -> Any:
    zero = _VECTOR(None)
    return [builder.select(builder.fcmp_ordered("==", b[0], zero), zero, builder.fdiv(a[0], b[0]))]


def _equality(builder: Any, a: Any, b: Any) -> Any:
    return [builder.select(builder.fcmp_ordered("==", a[0], b[0]), _ONES, _VECTOR(None))]


def _not_below(builder: Any, a: Any, b: Any) -> Any:
    return [builder.select(builder.fcmp_unordered(">=", a[0], b[0]), _ONES, _VECTOR(None))]


def _finite_or(builder: Any, a: Any, b: Any) -> Any:
    finite = builder.fcmp_ordered("==", builder.fsub(a[0], a[0]), _VECTOR(None))
    return [builder.select(finite, a[0], b[0])]


_operator(operator.add, _sum)
_operator(operator.sub, _difference)
_operator(operator.mul, _product)
#: conj(a) b, for a complex a
conjugate_times = _function(_conjugate_product, 2)
#: The real part of conj(a) b
dot = _function(lambda *operands: _conjugate_product(*operands)[:1], 1)
#: a / b for real lanes, and 0 where b is
ratio = _function(_quotient, 1)
#: 1 where real lanes are equal, and otherwise 0
equal = _function(_equality, 1)
#: 0 where a < b, and otherwise 1, as for NaN
not_below = _function(_not_below, 1)
#: a where it is finite, and otherwise b
finite_or = _function(_finite_or, 1)
