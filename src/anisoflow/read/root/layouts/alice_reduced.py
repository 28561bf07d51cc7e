"""ALICE reduced trees of Run 2: AliReducedBaseTrack.h of AliPhysics."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, present, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    if not {"fTracks.fP", "fTracks.fIsCartesian"} <= branches:
        return None
    # fP is (px, py, pz) or (pT, phi, eta), as each track says.
    a, b, c = (f"fTracks.fP[{index}]" for index in range(3))
    columns = present(
        branches,
        pt=f"where(fTracks.fIsCartesian, hypot({a}, {b}), {a})",
        phi=f"where(fTracks.fIsCartesian, atan2({b}, {a}), {b})",
        eta=f"where(fTracks.fIsCartesian, asinh({c} / hypot({a}, {b})), {c})",
        charge="fTracks.fCharge",
    )
    events = present(branches, centrality="fCentrality[0]", vertex_z="fVtx[2]")
    return Match(
        source_of(columns, event_columns=events),
        cut=all_of(branches, "abs(eta) < 0.8", "fTracks.fTPCNcls >= 70"),
        event_cut=all_of(events, "abs(vertex_z) < 10"),
    )


LAYOUT = Layout("alice-reduced", "ALICE reduced tree", ("DstTree",), _match)
