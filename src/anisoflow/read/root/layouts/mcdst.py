"""McDst: McEvent.h and McParticle.h, which have the members of UniGen."""

from __future__ import annotations

from anisoflow.read.root.layouts.layout import Contents, Layout, Match
from anisoflow.read.root.layouts.unigen import match_model


def _match(file: Contents, tree: str) -> Match | None:
    return match_model(file, tree, "Particle.", "Event.")


LAYOUT = Layout("mcdst", "McDst", ("McDst",), _match, acceptance="uniform")
