"""How a TTree's leaf stores its numbers, including ROOT's packed Float16_t and Double32_t.

uproot takes a packed leaf's dimension for its range and miscounts packed arrays, so the leaves
are described here.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import uproot
from numpy.typing import NDArray

_TRUNCATED = np.dtype([("exponent", "u1"), ("mantissa", ">u2")])
_LEAF_TYPES = {
    "O": "?",
    "B": "i1",
    "S": "i2",
    "I": "i4",
    "L": "i8",
    "G": "i8",
    "F": "f4",
    "D": "f8",
}
_ANGLES = {"2pi": 2, "2*pi": 2, "twopi": 2, "pi/2": 0.5, "pi/4": 0.25, "pi": 1}
# TStreamerInfo's codes: a type, plus 20 for a fixed array, or 40 for a pointer to a counted one.
_DOUBLE32, _FLOAT16, _POINTER = 9, 19, 40
_VECTOR_HEADER = 10


@dataclass(frozen=True)
class Number:
    """One number's type on disk and in memory, with the range or the mantissa that packs it."""

    stored: np.dtype[Any]
    result: np.dtype[Any]
    low: float = 0
    steps_per_unit: float = 0
    mantissa_bits: int = 0

    def decode(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        if self.steps_per_unit:
            values = np.concatenate(parts) / self.steps_per_unit + self.low
            return values.astype(self.result, copy=False)
        if not self.mantissa_bits:
            return np.concatenate(parts, dtype=self.result, casting="unsafe")
        raw, sign_bit = np.concatenate(parts), 2 << self.mantissa_bits
        exponent, mantissa = (raw[name].astype(np.uint32) for name in ("exponent", "mantissa"))
        bits = exponent << 23 | (mantissa & (sign_bit - 1)) << (23 - self.mantissa_bits)
        size = bits.view(np.float32)
        return np.where(mantissa & sign_bit, -size, size).astype(self.result, copy=False)


@dataclass(frozen=True)
class Encoding:
    """An entry is one ``item``, or a list of them after ``header`` bytes.

    An item is a number, an array of ``dimensions``, or a leaf list of which ``member`` is wanted.
    """

    number: Number
    item: np.dtype[Any]
    dimensions: tuple[int, ...]
    is_list: bool = False
    header: int = 0
    member: str = ""

    def view(self, data: memoryview) -> NDArray[Any]:
        items = np.frombuffer(data, dtype=self.item)
        return items[self.member] if self.member else items


def is_packed(branch: Any) -> bool:
    """Whether uproot must be kept from interpreting the branch."""
    return any(
        leaf.classname in ("TLeafF16", "TLeafD32") or _element_type(leaf) in (_DOUBLE32, _FLOAT16)
        for leaf in branch.member("fLeaves")
    )


def leaf_encoding(branch: Any, members: tuple[str, ...]) -> Encoding | None:
    """None for objects, text and whatever else is not plain or packed numbers."""
    leaves = list(branch.member("fLeaves"))
    if leaves and all(map(_number_of, leaves)):
        return _of_leaves(leaves, members[0] if members else "")
    if members or len(leaves) != 1:
        return None
    if is_packed(branch):
        return _of_packed_member(branch, leaves[0])
    streamer = branch.streamer
    name = streamer.typename if streamer else branch.member("fClassName", none_if_missing=True)
    vector = re.fullmatch(r"(?:\w+::)*(?:vector|RVec)<(Double32|Float16)_t>", name or "")
    if vector and leaves[0].member("fLeafCount") is None:
        return _simple(_packed("", vector[1] == "Double32"), (), True, _VECTOR_HEADER)
    try:
        interpretation = branch.interpretation
    except Exception:  # uproot has many ways of saying that it has none
        return None
    is_list = type(interpretation) is uproot.AsJagged
    numbers = interpretation.content if is_list else interpretation
    if type(numbers) is not uproot.AsDtype or numbers.from_dtype.base.kind not in "biuf":
        return None
    number = Number(numbers.from_dtype.base, numbers.to_dtype.base)
    header = interpretation.header_bytes if is_list else 0
    return _simple(number, numbers.from_dtype.shape, is_list, header)


def collection_size() -> Encoding:
    """What the branch of a split collection holds: its number of objects."""
    return _simple(Number(np.dtype(">i4"), np.dtype(np.int32)), (), False)


def _simple(
    number: Number, dimensions: tuple[int, ...], is_list: bool, header: int = 0
) -> Encoding:
    return Encoding(number, np.dtype((number.stored, dimensions)), dimensions, is_list, header)


def _of_leaves(leaves: list[Any], member: str) -> Encoding | None:
    counted = [leaf.member("fLeafCount") is not None for leaf in leaves]
    parts = {leaf.member("fName"): (_number_of(leaf), _dimensions(leaf)) for leaf in leaves}
    known = {name: (number, sizes) for name, (number, sizes) in parts.items() if number}
    if len(leaves) == 1:
        return _simple(*known.popitem()[1], counted[0])
    if any(counted) or len(known) != len(leaves) or member not in known:
        return None
    record = np.dtype([(name, number.stored, sizes) for name, (number, sizes) in known.items()])
    return Encoding(known[member][0], record, known[member][1], member=member)


def _of_packed_member(branch: Any, leaf: Any) -> Encoding | None:
    is_pointer = leaf.member("fType") > _POINTER
    in_collection = branch.member("fType") in (31, 41)
    # uproot's own search goes by the member's name, and misses one that is nested twice.
    versions = branch.file.streamers.get(branch.member("fClassName").replace(" ", ""), {})
    info = versions.get(branch.member("fClassVersion"))
    member = branch.streamer if info is None else info.elements[branch.member("fID")]
    if member is None or (is_pointer and in_collection):
        return None
    number = _packed(member.title, _element_type(leaf) == _DOUBLE32)
    is_list = is_pointer or leaf.member("fLeafCount") is not None
    return _simple(number, _dimensions(leaf), is_list, header=int(is_pointer))


def _element_type(leaf: Any) -> int | None:
    is_basic = leaf.classname == "TLeafElement" and 0 < leaf.member("fType") < _POINTER + 20
    return leaf.member("fType") % 20 if is_basic else None


def _number_of(leaf: Any) -> Number | None:
    kind = leaf.classname.removeprefix("TLeaf")
    if kind in ("F16", "D32"):
        return _packed(leaf.member("fTitle").split("/", 1)[-1], kind == "D32")
    if kind not in _LEAF_TYPES:
        return None
    code = _LEAF_TYPES[kind].replace("i", "u") if leaf.member("fIsUnsigned") else _LEAF_TYPES[kind]
    return Number(np.dtype(f">{code}"), np.dtype(code))


def _dimensions(leaf: Any) -> tuple[int, ...]:
    sizes = tuple(map(int, re.findall(r"\[(\d+)\]", leaf.member("fTitle"))))
    length = int(leaf.member("fLen"))
    return sizes if math.prod(sizes) == length else (length,) if length > 1 else ()


def _packed(title: str, is_double: bool) -> Number:
    """The rules of ROOT's TStreamerElement for "[low, high, bits]" in a title."""
    result = np.dtype(np.float64 if is_double else np.float32)
    low, high, bits = 0.0, 0.0, 32
    if found := re.match(r"[^[]*(?:\[[^],]*\][^[]*)?\[([^],]*),([^],]*)(?:,([^]]*))?\]", title):
        low, high, bits = _limit(found[1]), _limit(found[2]), int(_limit(found[3] or "32"))
        bits = bits if 2 <= bits <= 32 else 32
    if low < high:
        return Number(np.dtype(">u4"), result, low, min(2**bits, 2**32 - 1) / (high - low))
    mantissa_bits = bits if bits < 15 else int(low)
    if is_double and not mantissa_bits:
        return Number(np.dtype(">f4"), result)
    return Number(_TRUNCATED, result, mantissa_bits=mantissa_bits or 12)


def _limit(text: str) -> float:
    text = text.lower().replace(" ", "")
    for name, turns in _ANGLES.items():
        if name in text:
            return (-turns if "-" in text else turns) * math.pi
    number = re.match(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text)
    return float(number[0]) if number else 0.0
