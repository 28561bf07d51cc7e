"""ATLAS PHYSLITE, as a TTree or an RNTuple: xAOD::TrackParticle_v1 of Athena."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    for store in ("InDetTrackParticlesAuxDyn", "InDetTrackParticlesAux"):
        phi, theta, q_over_p = (f"{store}.{name}" for name in ("phi", "theta", "qOverP"))
        if {phi, theta, q_over_p} <= branches:
            columns = {
                "pt": f"sin({theta}) / abs({q_over_p}) / 1000",  # from MeV
                "phi": phi,
                "eta": f"-log(tan({theta} / 2))",
                "charge": f"where({q_over_p} < 0, -1, 1)",
            }
            hits = f"{store}.numberOfPixelHits >= 1", f"{store}.numberOfSCTHits >= 6"
            return Match(source_of(columns), cut=all_of(branches, "abs(eta) < 2.5", *hits))
    return None


LAYOUT = Layout("physlite", "ATLAS PHYSLITE", ("CollectionTree", "EventData"), _match)
