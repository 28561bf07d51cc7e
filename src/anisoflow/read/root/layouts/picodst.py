"""STAR picoDst: StPicoTrack.h and StPicoEvent.h of star-bnl/star-sw."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, present, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    px, py, pz = (f"Track.mPMomentum{axis}" for axis in "XYZ")
    if not {px, py, pz} <= branches:
        return None
    source = source_of(
        present(branches, px=px, py=py, pz=pz, charge="where(Track.mNHitsFit > 0, 1, -1)"),
        keep=f"{px} != 0 or {py} != 0 or {pz} != 0",  # only a primary has this momentum
        event_prefix="Event.",
        event_columns=present(
            branches,
            refmult="Event.mRefMultPos + Event.mRefMultNeg",
            vertex_z="Event.mPrimaryVertexZ",
        ),
    )
    return Match(
        source,
        cut=all_of(
            branches,
            "abs(eta) < 1",
            "abs(Track.mNHitsFit) > 15",
            "abs(Track.mNHitsFit) / Track.mNHitsMax > 0.52",
        ),
        event_cut=all_of(source.event_columns, "abs(vertex_z) < 30"),
    )


LAYOUT = Layout("picodst", "STAR picoDst", ("PicoDst",), _match)
