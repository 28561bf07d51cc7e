"""Delphes: the class Track of DelphesClasses.h."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, present, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    name = "Track" if "Track.Phi" in branches else "EFlowTrack"
    if not {f"{name}.PT", f"{name}.Phi"} <= branches:
        return None
    members = {"pt": "PT", "phi": "Phi", "eta": "Eta", "mass": "Mass"}
    members |= {"charge": "Charge", "pdg": "PID"}
    columns = present(branches, **{key: f"{name}.{member}" for key, member in members.items()})
    return Match(source_of(columns, event_prefix="Event."))


LAYOUT = Layout("delphes", "Delphes", ("Delphes",), _match)
