"""EDM4hep: ReconstructedParticle in edm4hep.yaml of key4hep/EDM4hep."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, present, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    members = {f"p{axis}": f"momentum.{axis}" for axis in "xyz"}
    members |= {"mass": "mass", "charge": "charge", "pdg": "PDG"}
    for name in ("ReconstructedParticles", "PandoraPFOs"):
        columns = present(branches, **{key: f"{name}.{member}" for key, member in members.items()})
        if {"px", "py"} <= columns.keys():
            return Match(source_of(columns, event_prefix="EventHeader."), cut="charge != 0")
    return None


LAYOUT = Layout("edm4hep", "EDM4hep", ("events",), _match)
