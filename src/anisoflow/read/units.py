"""Warnings for values that look like MeV or degrees where no unit, or another, was declared."""

from __future__ import annotations

import numpy as np

from anisoflow.errors import DataWarning, warn
from anisoflow.read.chunk import Chunk
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.source import Source

_SAMPLE = 10_000
_MEV_LIKE = 50  # no median pT of tracks is this many GeV, or fewer than this many MeV


def check_units(chunk: Chunk, source: Source, table: str = "input") -> bool:
    """Judge by a chunk's first tracks, and return whether it had any."""
    if chunk.offsets[-1] == 0:
        return False
    in_mev = False
    if source.momentum_unit is None and "pt" in source.available:
        size = np.abs(chunk.per_track("pt" if source.phi else "px")[:_SAMPLE])
        in_mev = bool(np.count_nonzero(size > _MEV_LIKE) > np.count_nonzero(size > 0) / 2)
        if in_mev:
            warn(
                "Most transverse momenta are above 50, which looks like MeV, but they are taken as "
                f'GeV. Set momentum_unit = "MeV" under [{table}], or "GeV" if they are.',
                DataWarning,
            )
    if source.angle_unit is None and source.phi:
        size = np.abs(chunk.per_track("phi")[:_SAMPLE])
        if np.count_nonzero((size > 10) & (size <= 360)) > np.count_nonzero(size > 0) / 2:
            warn(
                "Most angles are between 10 and 360, which looks like degrees, but they are taken "
                f'as radians. Set angle_unit = "deg" under [{table}], or "rad" if they are.',
                DataWarning,
            )
    elif source.angle_unit == "deg" and source.phi:
        size = np.degrees(np.abs(chunk.per_track("phi")[:_SAMPLE]))
        if np.count_nonzero(size > 0) >= 20 and np.mean(size > 6.3) < 0.1:
            warn(
                "Nearly all angles are below 6.3, which looks like radians, but they are taken as "
                f'degrees. Set angle_unit = "rad" under [{table}].',
                DataWarning,
            )
    if source.mass and not Expression(source.mass).names and chunk.per_event("mass")[0] > _MEV_LIKE:
        warn(
            f"The mass {source.mass} looks like MeV, but a constant is always taken as GeV. A "
            "pion's is 0.13957.",
            DataWarning,
        )
    elif source.mass and source.momentum_unit is None:
        size = chunk.per_track("mass")[:_SAMPLE]
        if not in_mev and np.count_nonzero(size > _MEV_LIKE) > len(size) / 2:
            warn(
                "Most masses are above 50, which looks like MeV, but they are taken as GeV. Set "
                f'mass = "({source.mass}) / 1000" under [{table}], or momentum_unit = "GeV" if '
                "they are.",
                DataWarning,
            )
    return True
