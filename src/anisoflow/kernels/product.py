"""The stable way to an event's series: multiplying its factors out, one track after another.

Power sums lose all precision when a few tracks carry most of the weight, and so does dividing a
factor out. Such events come here.

The product is over (1 + x u_j + y conj(u_j)). With sub-events, a track of the ``own`` side has
only the x term, and one of the other side only the y term. ``harmonic`` 0 makes u = w.
"""

from __future__ import annotations

from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import inner, jit


def least_effective_multiplicity(degree: int) -> float:
    """Return the least M = sum |u| / max |u| at which power sums keep twelve digits.

    They cancel by a factor of about exp(degree^2 / M).
    """
    return max(degree + 1, degree * degree / 8)


@inner
def _multiply_in(
    series: Array, height: int, width: int, u: complex, side: Array, j: int, own: int
) -> None:
    x = u if len(side) == 0 or side[j] == own else 0j
    y = u.conjugate() if len(side) == 0 or side[j] == 1 - own else 0j
    k = height if u != 0 else 0
    # Descending, so that each term is read before it changes.
    while k:
        k, l = k - 1, width
        while l:
            l -= 1
            if k:
                series[k, l] += x * series[k - 1, l]
            if l:
                series[k, l] += y * series[k, l - 1]


@inner
def set_factors(block: Block, e: int, h: int, harmonic: int, u: Array) -> None:
    """Set ``u`` to w f exp(i n phi) for the tracks of an event, with the flow weights' row h."""
    start = block.offsets[e]
    for j in range(block.offsets[e + 1] - start):
        factor = 1 + 0j if block.reference[start + j] else 0j
        if block.weighted:
            factor *= block.reference_weight[start + j]
        if harmonic and len(block.flow_weight):
            factor *= block.flow_weight[h, start + j]
        for _ in range(harmonic):
            factor *= block.direction[start + j]
        u[j] = factor


@jit
def multiply_out(
    block: Block, events: Array, h: int, harmonic: int, u: Array, running: Array, series: Array
) -> None:
    """Set ``series[k, l, event]`` for these events. ``u`` and ``running`` are scratch."""
    height, width, _ = series.shape
    for e in events:
        start, stop = block.offsets[e], block.offsets[e + 1]
        set_factors(block, e, h, harmonic, u)
        running[:] = 0
        running[0, 0] = 1
        for j in range(stop - start):
            _multiply_in(running, height, width, u[j], block.side, start + j, 0)
        for k in range(height):
            for l in range(width):
                series[k, l, e] = running[k, l]


@inner
def leave_each_out(
    u: Array, side: Array, own: int, height: int, width: int, running: Array, without: Array
) -> None:
    """Set ``without[k * width + l, j]`` to the series without track j, for tracks of one side.

    It is the product of the tracks after j, stored on the way back, and of those before it.
    """
    n = len(u)
    for step in range(2 * n):
        if step % n == 0:
            running[:] = 0
            running[0, 0] = 1
        j = n - 1 - step if step < n else step - n
        # A track of neither side goes with the first, so that no column is left undefined.
        term = height * width if len(side) == 0 or max(side[j], 0) == own else 0
        while term:
            term -= 1
            k, l = divmod(term, width)
            total = running[k, l]
            if step >= n:
                total, lower = 0j, 0
                while lower <= term:
                    a, b = divmod(lower, width)
                    if b <= l:
                        total += running[a, b] * without[term - lower, j]
                    lower += 1
            without[term, j] = total
        _multiply_in(running, height, width, u[j], side, j, own)
