"""Counting the tracks that a weight could not treat in the ordinary way, and saying so."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import hist

from anisoflow.errors import DataWarning, warn

Tally = Counter[str]

# The keys are the bins of "weight_counts" in job and result files.
_WORDS = {
    "outside_nearest": "lie outside the efficiency map, and took the value of its nearest bin",
    "outside_one": "lie outside the efficiency map, and took an efficiency of 1",
    "outside_drop": "lie outside the efficiency map, and were left out",
    "outside_correction": "lie outside the bins of the correction, and followed its own flow rule",
    "empty_one": "have an efficiency that is zero, negative or undefined, and took 1 for it",
    "empty_drop": "have an efficiency that is zero, negative or undefined, and were left out",
    "above_one": "have an efficiency above 1. If those numbers are weights, set holds to 'weight'",
    "phi_outside": "lie outside the axes of the phi weights, and took a phi weight of 1",
    "phi_sparse": "lie in slices where the first pass saw too few, and took a phi weight of 1",
    "optimal_outside": "lie outside the first pass's bins, and took the nearest one's flow weight",
    "optimal_undefined": "lie where the first pass has no defined flow, and took flow weight 0",
}
_BINS = ["tracks", *_WORDS]


def empty_counts() -> hist.Hist[Any]:
    """Return the histogram in which tallies are merged."""
    return hist.Hist(
        hist.axis.StrCategory(_BINS, name="rule"),
        name="weight_counts",
        label="Tracks",
        metadata=None,
    )


def record(counts: hist.Hist[Any], tally: Tally) -> None:
    counts.fill(list(tally), weight=list(tally.values()))


def tally_of(counts: hist.Hist[Any]) -> dict[str, int]:
    return dict(zip(counts.axes[0], map(int, counts.values()), strict=True))


def messages(tally: Mapping[str, int]) -> list[str]:
    """Word each count that is not zero."""
    total = tally["tracks"]
    return [
        f"{count} of {total} tracks ({100 * count / total:.3g}%) {words}."
        for rule, words in _WORDS.items()
        if (count := tally.get(rule, 0))
    ]


def warn_about(tally: Tally) -> None:
    for message in messages(tally):
        warn(message, DataWarning)
