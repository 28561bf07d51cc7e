"""Particles of interest inside the eta gap."""

import hist
import numpy as np
import pytest
from methods.checks import agrees

import anisoflow as af

ETA = hist.axis.Variable([-1, -0.3, 0.3, 1], name="eta")
TRACKS = af.toy(1500, 300, v2=0.15, flat=True, seed=5)


@pytest.mark.parametrize("method", [af.Cumulants, af.EventPlane, af.PairCorrelations])
def test_they_are_measured_on_request_and_change_nothing_else(method):
    without, within = (
        method(ETA, eta_gap=0.6, poi_in_gap=flag).fill(TRACKS) for flag in (False, True)
    )
    before, after = (sums.vn_differential(2) for sums in (without, within))
    assert np.isnan(before.value[1])
    agrees(after, 0.15)
    np.testing.assert_allclose(after.value[::2], before.value[::2], rtol=1e-9)
    assert within.vn(2).value == pytest.approx(without.vn(2).value, rel=1e-12)
    with pytest.raises(af.InputError, match="poi_in_gap"):
        without + within


def test_they_are_paired_with_every_reference_track_of_both_sides():
    found = af.Cumulants(ETA, eta_gap=0.6, poi_in_gap=True).fill(TRACKS).dn(2, acceptance="uniform")
    pairs = af.Correlators(["{2'} S{-2}"], ETA, regions={"S": "abs(eta) > 0.3"}).fill(TRACKS)
    assert found.value[1] == pytest.approx(pairs.correlator("{2'} S{-2}").value[1], rel=1e-9)


def test_it_needs_a_gap():
    with pytest.raises(af.InputError, match="needs eta_gap"):
        af.Cumulants(poi_in_gap=True)
