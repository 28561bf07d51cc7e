"""ALICE AO2D, raw and derived: AnalysisDataModel.h of AliceO2, and the tables of O2Physics."""

from __future__ import annotations

import fnmatch
import re

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, present, source_of

_VERSION = r"(_\d{3})?"
# For each table of tracks: its collisions, and the tables that are aligned with each of the two.
_TABLES = {
    "O2track": ("O2collision", "O2trackextra|O2trackdca", "O2cent[a-z0-9]+|O2evsel"),
    "O2cftrack": ("O2cfcollision", "O2cftracklabel", "O2cfcolllabel"),
    "O2udtrack": ("O2udcollision", "O2udtrack(extra|pid|dca|flag)", "O2udcollisionsel"),
}
_NOT_AT_VERTEX = (
    "The tracks of O2track_iu are at their innermost update, not at the vertex, so their phi is "
    "not the emission angle. Propagate them to the vertex, in O2, before measuring flow."
)


def _match(file: Contents, tree: str) -> Match | None:
    directory, _, name = tree.rpartition("/")
    kind = re.sub(r"(_iu)?(_\d{3})?$", "", name)
    if kind not in _TABLES:
        return None
    pattern = f"{directory}/*" if directory else "*"
    names = dict.fromkeys(path.rpartition("/")[2] for path in fnmatch.filter(file.trees, pattern))
    collisions, friends, event_friends = (
        [
            f"{directory}/{name}".lstrip("/")
            for name in names
            if re.fullmatch(f"({table}){_VERSION}", name)
        ]
        for table in _TABLES[kind]
    )
    branches = file.branches(tree)
    index = [branch for branch in branches if re.fullmatch(r"fIndex(CF|UD)?Collisions", branch)]
    columns = _kinematics(branches)
    if not collisions or len(index) != 1 or not {"phi", "px"} & columns.keys():
        return None

    event_trees = [max(collisions), *event_friends]
    event_branches = {branch for table in event_trees for branch in file.branches(table)}
    events = present(event_branches, vertex_z="fPosZ", centrality="fCentFT0C")
    source = source_of(
        columns,
        friends=friends,
        event_trees=event_trees,
        event_index=index[0],
        event_columns=events,
        # A Run 2 tracklet has no momentum.
        **present(branches, keep="fTrackType != 255"),
    )
    track_branches = {branch for table in (tree, *friends) for branch in file.branches(table)}
    return Match(
        source,
        cut=all_of(
            track_branches,
            "abs(eta) < 0.8",
            "pt > 0.2",
            *([] if "_iu" in name else ["fTrackType in (1, 254)"]),  # at the vertex
            "fTPCNClsFindable - fTPCNClsFindableMinusCrossedRows >= 70",
            "fTPCChi2NCl < 4",
        ),
        event_cut=all_of(events, "abs(vertex_z) < 10", "centrality <= 100"),
        caveat=_NOT_AT_VERTEX if "_iu" in name else "",
    )


def _kinematics(branches: frozenset[str]) -> dict[str, str]:
    return present(
        branches,
        pt="1 / abs(fSigned1Pt)",
        phi="(asin(fSnp) + fAlpha) % (2 * pi)",
        eta="asinh(fTgl)",
        charge="where(fSigned1Pt > 0, 1, -1)",
    ) or present(
        branches, pt="fPt", phi="fPhi", eta="fEta", px="fPx", py="fPy", pz="fPz", charge="fSign"
    )


LAYOUT = Layout(
    "ao2d",
    "ALICE AO2D",
    tuple(f"(.*/)?{table}{_VERSION}" for table in ("O2track", "O2(cf|ud)track", "O2track_iu")),
    _match,
)
