"""The experiments' and models' layouts: one file each, and those that other packages add."""

from __future__ import annotations

from importlib import import_module
from pkgutil import iter_modules

from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.read.plug_ins import plug_ins
from anisoflow.read.root.layouts.layout import Layout, Match

__all__ = ["PLAIN", "Layout", "Match", "layout_names", "layouts"]

PLAIN = "plain"
_GROUP = "anisoflow.layouts"
_MODULES = [file.name for file in iter_modules(__path__) if file.name != "layout"]


def layouts(name: str | None = None) -> list[Layout]:
    """All layouts, or the one of that name."""
    known = [import_module(f"{__name__}.{module}").LAYOUT for module in _MODULES]
    for point in plug_ins(_GROUP):
        try:
            layout = point.load()
            if not isinstance(layout, Layout):
                raise TypeError("it is not an anisoflow.read.Layout")
            if layout.name in (PLAIN, *(other.name for other in known)):
                raise ValueError(f"the name {layout.name!r} is taken")
        except Exception as error:  # another package's fault must not stop every analysis
            warn(f"The layout {point.name!r} ({point.value}) is left out: {error}.", DataWarning)
        else:
            known.append(layout)
    chosen = [layout for layout in known if name in (None, layout.name.lower())]
    if not chosen:
        names = [*(layout.name for layout in known), PLAIN]
        raise InputError(
            f"there is no layout {name!r}.{suggestion(str(name), names)} The layouts are "
            f"{', '.join(names)}."
        )
    return chosen


def layout_names() -> list[str]:
    """What ``--layout`` accepts."""
    return [*(layout.name for layout in layouts()), PLAIN]
