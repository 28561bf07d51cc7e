"""SMASH: rootoutput.cc of smash-transport/smash."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, present, source_of


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    if not {"ev", "tcounter", "px", "py", "pz", "p0"} <= branches:
        return None
    source = source_of(
        present(branches, px="px", py="py", pz="pz", energy="p0", charge="charge", pdg="pdgcode"),
        event_number="ev",
        step="tcounter",
        ensemble="ens" if "ens" in branches else None,
        split_blocks=True,
        event_columns=present(branches, impact_parameter="impact_b", reaction_plane="0"),
    )
    # An afterburner has no projectile, so SMASH says that all its events missed, with b = -1.
    collided = all_of(branches, "not (empty_event and impact_b >= 0)")
    return Match(source, cut="pt > 0 and charge != 0", event_cut=collided)


LAYOUT = Layout("smash", "SMASH", ("particles",), _match, acceptance="uniform")
