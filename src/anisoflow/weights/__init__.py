"""Track weights: for the detector's efficiency, for its azimuthal acceptance, and for flow.

There are two kinds, and ``fill`` takes each under its own keyword:

``weight``
    undoes a loss of tracks, and enters numerator and denominator.
    See :func:`efficiency_weight` and :func:`phi_weight`; multiply them to use both.
``flow_weight``
    favours the tracks that flow most, and enters the numerator only (the paper's Section II E).
    See :func:`flow_weight` and :func:`optimal_weight`.

An analysis asks for the same weights in the ``[weights]`` table of its TOML file, which
``table.Weights`` reads and applies chunk by chunk.
"""

from __future__ import annotations

from anisoflow.weights.efficiency import efficiency_weight
from anisoflow.weights.flow import flow_weight
from anisoflow.weights.optimal import optimal_weight
from anisoflow.weights.phi import phi_weight

__all__ = ["efficiency_weight", "flow_weight", "optimal_weight", "phi_weight"]
