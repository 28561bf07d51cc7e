"""CMS NanoAOD with particle-flow candidates: cms-jet/PFNano."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, present, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    name = "PFCands" if "PFCands_phi" in branches else "PFCand"
    if not {f"{name}_pt", f"{name}_phi"} <= branches:
        return None
    members = {column: f"{name}_{column}" for column in ("pt", "phi", "eta", "mass", "charge")}
    columns = present(branches, **members, pdg=f"{name}_pdgId")
    source = source_of(columns, event_columns=present(branches, vertex_z="PV_z"))
    return Match(source, cut=all_of(branches, "charge != 0", "abs(eta) < 2.4"))


LAYOUT = Layout("nanoaod", "NanoAOD PFCands", ("Events",), _match)
