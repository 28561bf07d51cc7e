"""sparkx, where it is right. These tests fail if it is not installed."""

import numpy as np
import pytest

import anisoflow as af

pytestmark = [pytest.mark.peers, pytest.mark.filterwarnings("ignore:::sparkx")]


@pytest.fixture(scope="module")
def events():
    """The same tracks as ours and as sparkx's."""
    from sparkx.Particle import Particle

    tracks = af.toy(300, 150, v2=0.2, flat=True, seed=1)
    theirs = []
    for rows in np.stack(
        [np.asarray(getattr(tracks, n)) for n in ("px", "py", "pz", "E")], axis=-1
    ):
        theirs.append([Particle() for _ in rows])
        for particle, row in zip(theirs[-1], rows, strict=True):
            particle.px, particle.py, particle.pz, particle.E = row
    return tracks, theirs


def test_correlators_give_its_cumulants(events):
    from sparkx.flow.QCumulantFlow import QCumulantFlow

    correlators = af.Correlators([(2, 2, -2, -2)]).fill(events[0])
    two, four = (correlators.correlator((2, -2) * k).value for k in (1, 2))
    for order, ours in [(2, two**0.5), (4, (2 * two**2 - four) ** 0.25)]:
        theirs = QCumulantFlow(n=2, k=order).integrated_flow(events[1])[0]
        assert ours == pytest.approx(theirs, rel=1e-9)


def test_event_plane(events):
    from sparkx.flow.EventPlaneFlow import EventPlaneFlow

    ours = af.EventPlane().fill(events[0], flow_weight=events[0].pt)
    ours = ours.vn_differential(2, acceptance="uniform")
    theirs = EventPlaneFlow(n=2, weight="pT").integrated_flow(events[1], events[1])[0]
    # Only the sub-events differ: its are the two signs of eta.
    assert abs(ours.value - theirs) < ours.error


def test_lee_yang_zeros(events):
    from sparkx.flow.LeeYangZeroFlow import LeeYangZeroFlow

    ours = af.LeeYangZeros().fill(events[0]).vn(2)
    theirs = LeeYangZeroFlow(vmin=0.15, vmax=0.25, vstep=0.001, n=2).integrated_flow(events[1])[0]
    # It takes minima of |G| on a grid, where we take the zero of the mean over theta.
    assert abs(ours.value - theirs) < ours.error
