"""The one pass over the tracks: every flow vector that any method has asked for.

The loop is written out for the sums at hand, so that a track's cosines and sines never leave the
registers. LLVM compiles it in some hundredths of a second, where Numba would take seconds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core.cgutils import for_range_slice

from anisoflow.kernels.fours import DOUBLE, INDEX, Fours, compiled, four, in_fours
from anisoflow.kernels.jit import Array

_MOST_TERMS_OPTIMISED = 400  # Beyond that, the time to optimise grows as the square.
_ZERO, _ONE = four(DOUBLE, 0.0), four(DOUBLE, 1.0)
_ELEMENTS = {np.dtype(float): DOUBLE, np.dtype(np.float32): ir.FloatType()} | {
    np.dtype(kind): ir.IntType(8 * np.dtype(kind).itemsize) for kind in (bool, np.int32, np.int64)
}


class Summand(NamedTuple):
    """What a track adds to a sum: the product of some values, times cos(n phi) or sin(n phi)."""

    harmonic: int
    #: The positions of the values among the columns, and of the mask that chooses the tracks.
    values: tuple[int, ...]
    mask: int | None
    sine: bool


class Inputs(NamedTuple):
    """The columns of a block."""

    order: Array
    """The events, in the order of their records."""
    offsets: Array
    own_records: Array
    """Where the records of each event start and stop, as [event, 2]."""
    cos: Array
    sin: Array
    record: Array
    """The record to which each track adds. Record 0 is spare."""
    columns: Sequence[Array]


class Summands(NamedTuple):
    """The terms in the columns of the two tables."""

    by_event: tuple[Summand, ...]
    by_record: tuple[Summand, ...]

    @property
    def widths(self) -> tuple[int, int]:
        """Those that the tables must have: the loop does not check them."""
        return in_fours(len(self.by_event)), in_fours(len(self.by_record))


def make_vectors(sums: Summands, block: Inputs, by_event: Array, by_record: Array) -> None:
    """Set the two tables to the sums over the tracks."""
    by_track = [block.cos, block.sin, block.record, *block.columns]
    assert all(len(column) == block.offsets[-1] for column in (block.cos, *block.columns))
    if len(block.cos) < 4:
        by_track = [np.pad(column, (0, 4)) for column in by_track]
    lanes = np.zeros(4 * by_event.shape[1] + 4)
    lanes = lanes[-lanes.ctypes.data % 32 // 8 :]
    inputs = map(np.ascontiguousarray, (*block[:3], *by_track))
    arrays = by_event, by_record, lanes, *inputs
    loop = _loop(sums, tuple(array.dtype for array in arrays))
    loop(len(by_event), len(by_track[0]), *(array.ctypes.data for array in arrays))


@lru_cache(maxsize=256)
def _loop(sums: Summands, dtypes: tuple[np.dtype[Any], ...]) -> Callable[..., None]:
    pointers = (_ELEMENTS[dtype].as_pointer() for dtype in dtypes)
    kind = ir.FunctionType(ir.VoidType(), [INDEX, INDEX, *pointers])
    function = ir.Function(ir.Module(), kind, "make_vectors")
    events, tracks, by_event, by_record, lanes, *inputs = function.args
    order, offsets, own_records, *by_track = inputs
    b = ir.IRBuilder(function.append_basic_block())
    code = Fours(b)
    event_width, width = map(INDEX, sums.widths)

    def ends(array: Any, at: Any) -> list[Any]:
        return [b.sext(b.load(b.gep(array, [b.add(at, INDEX(i))])), INDEX) for i in (0, 1)]

    with for_range_slice(b, INDEX(0), events, INDEX(1)) as (turn, _):
        event = b.load(b.gep(order, [turn]))
        if sums.by_record:
            first, last = (b.mul(end, width) for end in ends(own_records, b.add(event, event)))
            with for_range_slice(b, first, last, INDEX(4)) as (at, _):
                code.store(by_record, at, _ZERO)
        start, stop = ends(offsets, event)
        with for_range_slice(b, start, stop, INDEX(4)) as (track, _):
            group = _FourTracks(code, by_track, track, stop, tracks)
            group.add(sums, lanes, by_record, width)
        # Each sum of the event was kept in four lanes.
        with for_range_slice(b, INDEX(0), event_width, INDEX(4)) as (column, _):
            places = [b.mul(b.add(column, INDEX(i)), INDEX(4)) for i in range(4)]
            p, q, r, s = code.transposed([code.load(lanes, at) for at in places])
            total = b.fadd(b.fadd(p, q), b.fadd(r, s))
            code.store(by_event, b.add(b.mul(event, event_width), column), total)
            for at in places:
                code.store(lanes, at, _ZERO)
    b.ret_void()
    return compiled(function, optimised=sum(map(len, sums)) <= _MOST_TERMS_OPTIMISED)


class _FourTracks:
    """Writes what the tracks from ``first`` on add, if they are before ``stop``."""

    def __init__(self, code: Fours, by_track: list[Any], first: Any, stop: Any, size: Any) -> None:
        self._code, b = code, code.builder
        self._cos, self._sin, self._record, *self._columns = by_track
        last = b.sub(size, INDEX(4))  # Nothing is read beyond the columns' end.
        self._at = b.select(b.icmp_signed("<", first, last), first, last)
        lane = four(INDEX, [0, 1, 2, 3])
        begun, left = (code.repeated(b.sub(end, self._at)) for end in (first, stop))
        self._inside = b.and_(b.icmp_signed(">=", lane, begun), b.icmp_signed("<", lane, left))
        self._phases = {1: (code.load(self._cos, self._at), code.load(self._sin, self._at))}
        self._value, self._amplitude = cache(self._value), cache(self._amplitude)  # type: ignore[method-assign]

    def _phase(self, n: int) -> tuple[Any, Any]:
        """Return cos(n phi) and sin(n phi), from those of two lower harmonics."""
        if n not in (known := self._phases):
            m = min((m for m in known if n - m in known and 2 * m >= n), default=n // 2)
            (x, y), (cos, sin), b = self._phase(m), self._phase(n - m), self._code.builder
            times, fused = self._code.times, {"flags": ["contract"]}
            known[n] = (
                b.fsub(times(x, cos), times(y, sin), **fused),
                b.fadd(times(x, sin), times(y, cos), **fused),
            )
        return known[n]

    def _value(self, column: int) -> Any:
        """A value need not be finite where it does not count."""
        b = self._code.builder
        value = b.fpext(self._code.load(self._columns[column], self._at), _ZERO.type)
        return b.select(b.fcmp_ordered("==", b.fsub(value, value), _ZERO), value, _ZERO)

    def _amplitude(self, values: tuple[int, ...], mask: int | None) -> Any:
        code, b = self._code, self._code.builder
        if values:
            return code.times(self._amplitude(values[:-1], mask), self._value(values[-1]))
        if mask is None:
            return _ONE
        flags = b.zext(code.load(self._columns[mask], self._at), ir.VectorType(INDEX, 4))
        chosen = b.and_(b.icmp_signed(">", flags, four(INDEX, 0)), self._inside)
        return b.select(chosen, _ONE, _ZERO)

    def _term(self, term: Summand) -> Any:
        amplitude = self._amplitude(term.values, term.mask)
        if not term.harmonic:
            return amplitude
        return self._code.times(amplitude, self._phase(term.harmonic)[term.sine])

    def add(self, sums: Summands, lanes: Any, by_record: Any, width: Any) -> None:
        code, b = self._code, self._code.builder
        for column, term in enumerate(sums.by_event):
            code.add_to(lanes, INDEX(4 * column), self._term(term))
        if not sums.by_record:
            return
        record = code.load(self._record, self._at)
        record = b.select(self._inside, record, four(record.type.element, 0))
        starts = (b.sext(b.extract_element(record, INDEX(j)), INDEX) for j in range(4))
        records = [b.gep(by_record, [b.mul(start, width)]) for start in starts]
        for column in range(0, len(sums.by_record), 4):
            rows = [*map(self._term, sums.by_record[column : column + 4]), _ZERO, _ZERO, _ZERO]
            for own, values in zip(records, code.transposed(rows[:4]), strict=True):
                code.add_to(own, INDEX(column), values)
