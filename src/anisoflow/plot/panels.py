"""One panel for each bin of the axes that a figure does not show."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from anisoflow.draw import bin_label
from anisoflow.errors import FlowWarning, warn
from anisoflow.measured import measured
from anisoflow.plot.catalogue import Entry

MAX_PAGES = 8

Where = dict[str, int]


def pages(
    entries: Sequence[Entry], shown: Sequence[Any], per_page: int
) -> Iterator[tuple[str, list[Where]]]:
    """Yield, for each page, the end of its file's name and the bins of its panels.

    Bins in which nothing is defined get no panel, unless that would leave none.
    """
    axes, names = entries[0].axes, {axis.name for axis in shown}
    others = [axis.name for axis in axes if axis.name not in names]
    defined = np.any([measured(entry.result).shown for entry in entries], axis=0)
    defined = defined.any(axis=tuple(i for i, axis in enumerate(axes) if axis.name in names))
    indices = np.argwhere(defined).tolist() or [[0] * len(others)]
    if len(indices) > MAX_PAGES * per_page:
        warn(
            f"{entries[0].name} has {len(indices)} bins of {', '.join(others)}, and only the "
            f"first {MAX_PAGES * per_page} are drawn. Make wider ones under [results].",
            FlowWarning,
        )
    count = min(math.ceil(len(indices) / per_page), MAX_PAGES)
    bins = (dict(zip(others, index, strict=True)) for index in indices)
    for page in range(count):
        yield f"_page{page + 1}" if count > 1 else "", list(itertools.islice(bins, per_page))


def title(axes: Sequence[Any], where: Where) -> str:
    return ", ".join(bin_label(axis, where[axis.name]) for axis in axes if axis.name in where)
