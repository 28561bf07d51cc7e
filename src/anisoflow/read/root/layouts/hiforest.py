"""CMS HiForest: TrackAnalyzer.cc of CmsHI/cmssw."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, present, source_of

_EVENT_TREES = ("hiEvtAnalyzer/HiTree", "skimanalysis/HltTree")


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    if not {"trkPt", "trkPhi"} <= branches:
        return None
    columns = present(branches, pt="trkPt", phi="trkPhi", eta="trkEta", charge="trkCharge")
    event_trees = [name for name in _EVENT_TREES if name in file.trees]
    event_branches = {branch for name in event_trees for branch in file.branches(name)}
    # No centrality: hiBin counts half per cents in some data sets and whole ones in others.
    vertex = {"vertex_z": "HiTree.vz"} if "vz" in event_branches else {}
    return Match(
        source_of(columns, event_trees=event_trees, event_columns=vertex),
        cut=all_of(
            branches,
            "highPurity",
            "abs(eta) < 2.4",
            "trkPtError / trkPt < 0.1",
            "abs(trkDz1 / trkDzError1) < 3",
            "abs(trkDxy1 / trkDxyError1) < 3",
            # The forest that is made from miniAOD.
            "abs(trkDzFirstVtx / trkDzErrFirstVtx) < 3",
            "abs(trkDxyFirstVtx / trkDxyErrFirstVtx) < 3",
        ),
        event_cut=all_of({*event_branches, *vertex}, "abs(vertex_z) < 15", "hiBin >= 0"),
    )


LAYOUT = Layout("hiforest", "CMS HiForest", (r"(.*/)?trackTree",), _match)
