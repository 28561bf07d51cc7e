"""How many events and tracks are left after each cut."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import hist

from anisoflow.analysis.candidates import Candidates
from anisoflow.analysis.cuts import Cuts

# Each label has a space between two words, which no expression has.
READ = "all read"
IN_SELECTED_EVENTS = "of selected events"
WITH_AZIMUTH = "with an azimuth"
WITH_WEIGHT = "with a weight"

EVENTS, TRACKS, CANDIDATES = "cutflow_events", "cutflow_tracks", "cutflow_candidates"
NAMES = {"events": EVENTS, "tracks": TRACKS, "candidates": CANDIDATES}
_ROLES = ("reference", "poi")


class CutStep(NamedTuple):
    cut: str
    left: int
    removed: int


def of_role(role: str, cut: str) -> str:
    """The label of a cut on the reference tracks alone, or on the particles of interest."""
    return f"{role}: {cut}"


def book(cuts: Cuts, candidates: Candidates | None, *, weighted: bool) -> dict[str, hist.Hist[Any]]:
    """Make the empty histograms, with a bin for each cut in the order that they apply."""
    tracks = [READ, IN_SELECTED_EVENTS, *cuts.tracks, WITH_AZIMUTH]
    for role in _ROLES:
        tracks += [of_role(role, cut) for cut in (*getattr(cuts, role), *[WITH_WEIGHT] * weighted)]
    flows = {EVENTS: [READ, *cuts.events], TRACKS: tracks}
    if candidates:
        flows[CANDIDATES] = [READ, IN_SELECTED_EVENTS, *candidates.cuts, WITH_AZIMUTH]
    return {
        name: hist.Hist(hist.axis.StrCategory(labels, name="cut", label="cut", overflow=False))
        for name, labels in flows.items()
    }


def steps(histogram: hist.Hist[Any]) -> list[CutStep]:
    """Each cut, with what it left and what it removed.

    Cuts that merged jobs applied in different orders have no counts of their own, and are one step.
    """
    found: list[CutStep] = []
    together: list[str] = []
    last: dict[str, int] = {}
    for cut, value in zip(histogram.axes[0], histogram.values(), strict=True):
        together.append(cut)
        if math.isnan(value):
            continue
        # The reference and the particles of interest each start from the tracks that they share.
        role = next((role for role in _ROLES if cut.startswith(of_role(role, ""))), "")
        left = round(value)
        found.append(CutStep("; ".join(together), left, last.get(role, last.get("", left)) - left))
        last[role], together = left, []
    return found


def why_nothing_is_left(events: hist.Hist[Any], tracks: hist.Hist[Any]) -> str | None:
    """Name the cut that removed the last event, or the last reference track."""
    for what, histogram in (("events", events), ("tracks", tracks)):
        for cut, left, removed in steps(histogram):
            if left or cut.startswith(of_role("poi", "")):
                continue
            if cut == READ:
                return f"the input has no {what}. Check the files, the tree and the branches"
            if cut == IN_SELECTED_EVENTS:
                return "every event that passes the event cuts is empty. Loosen them"
            if cut == WITH_AZIMUTH:
                return (
                    f"all {removed} selected tracks have pT = 0 or an angle that is not finite. "
                    "Check the branches that give phi and pt"
                )
            if cut.endswith(WITH_WEIGHT):
                return f"the weights leave out all {removed} tracks. Check the axes of their maps"
            return (
                f"the cut {cut!r} removed all {removed} {what} that reached it. "
                "Loosen it, or check its units"
            )
    return None
