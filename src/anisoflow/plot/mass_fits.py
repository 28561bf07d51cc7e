"""Which figures show the mass fits of a result file."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from anisoflow.labels import details
from anisoflow.massfit.figure import fits_figure
from anisoflow.plot.catalogue import Results, catalogue
from anisoflow.plot.saving import Drawing

_PER_PAGE = 6


def fit_figures(results: Results, *, every: bool = False) -> Iterator[tuple[str, Drawing]]:
    """Draw each fit that had candidates, failed ones too. Usually, only those of curves of flow."""
    for entry in catalogue(results).values():
        usual = not entry.by_product and len(entry.inner_axes) < 2
        if "fits" not in details(entry.result) or not (every or usual):
            continue
        fits, names = np.array(entry.result.metadata["fits"], object), [a.name for a in entry.axes]
        filled = (index for index in np.ndindex(fits.shape) if any(fits[index]["spectrum"]))
        bins = [dict(zip(names, index, strict=True)) for index in filled]
        for start in range(0, len(bins), _PER_PAGE):
            page = f"_page{start // _PER_PAGE + 1}" * (len(bins) > _PER_PAGE)
            drawing = partial(fits_figure, entry.result, bins[start : start + _PER_PAGE])
            yield f"{entry.name}_fit{page}", drawing
