"""An event generator's final particles: its own file, or what ``anisoflow convert`` made of it."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match, all_of, source_of
from anisoflow.read.standard import STANDARD

TREE = "model_events"
#: What the events that were sampled from one hydrodynamic event have in common.
HYDRO_EVENT = "hydro_event"
_OF_EVENTS = (
    *("impact_parameter", "reaction_plane", "event_weight", "empty_event", "centrality"),
    HYDRO_EVENT,
)


def _match(file: Contents, tree: str) -> Match | None:
    branches = file.branches(tree)
    if not ({"px", "py"} <= branches or "phi" in branches):
        return None
    source = source_of(
        {name: name for name in STANDARD if name in branches},
        track_columns=[name for name in ("spectator",) if name in branches],
        event_columns=[name for name in _OF_EVENTS if name in branches],
    )
    usual = {"pt": "pt > 0", "charge": "charge != 0", "spectator": "not spectator"}
    cut = " and ".join(cut for name, cut in usual.items() if name in source.available | branches)
    return Match(source, cut=cut, event_cut=all_of(branches, "not empty_event"))


LAYOUT = Layout("model", "Event generator", (TREE,), _match, acceptance="uniform")
