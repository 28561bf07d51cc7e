"""UniGen: UEvent.h and UParticle.h."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, present, source_of


def match_model(file: Contents, tree: str, particle: str, event: str) -> Match | None:
    """UniGen's members, after the prefixes of the particles' and the event's branches."""
    branches = file.branches(tree)
    members = {"px": "fPx", "py": "fPy", "pz": "fPz", "energy": "fE", "pdg": "fPdg"}
    columns = present(branches, **{key: particle + member for key, member in members.items()})
    if not {"px", "py", "pz"} <= columns.keys():
        return None
    steps = present(branches, event_number=f"{event}fEventNr", step=f"{event}fStepNr")
    source = source_of(
        columns | (steps if len(steps) == 2 else {}),
        event_prefix=event or None,
        event_columns=present(
            branches, impact_parameter=f"{event}fB", reaction_plane=f"{event}fPhi"
        ),
    )
    return Match(source, cut="pt > 0 and charge != 0" if "pdg" in columns else "pt > 0")


def _match(file: Contents, tree: str) -> Match | None:
    return match_model(file, tree, "fParticles.", "")


LAYOUT = Layout("unigen", "UniGen", ("events",), _match, acceptance="uniform")
