"""What ``anisoflow convert`` has done to a file must not be done to it again."""

from __future__ import annotations

from anisoflow.errors import InputError
from anisoflow.read.root.layouts.model import HYDRO_EVENT
from anisoflow.read.root.trees import TreeReader
from anisoflow.read.source import Source

#: The titles of its tree.
TITLE = "anisoflow convert"
JOINED = f"{TITLE}, samples joined"


def check(table: TreeReader, first: Source) -> None:
    """Refuse the settings that it was converted with. ``first`` is the source of the whole list."""
    if table.title not in (TITLE, JOINED):
        return
    is_grouped = HYDRO_EVENT in table.spellings
    if first.momentum_unit == "MeV" or first.angle_unit == "deg":
        raise InputError(
            "it was converted to GeV and radians. Leave momentum_unit and angle_unit out"
        )
    if first.oversampling and (is_grouped or table.title == JOINED):
        raise InputError(
            "its samples were grouped or joined as it was converted. Leave oversampling out"
        )
    if is_grouped and HYDRO_EVENT not in first.event_columns:
        raise InputError(
            "its samples were grouped as it was converted, and would not be here, so the errors "
            "would be too small. Convert every input with oversampling, and leave layout out"
        )
