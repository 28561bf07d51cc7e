import awkward as ak
import numpy as np
import pytest
from methods.checks import PT, agrees, differs, plain

import anisoflow as af


@pytest.mark.parametrize("eta_gap", [None, 0.5])
@pytest.mark.parametrize("differential", [False, True])
@pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")
def test_the_correlation_equals_that_of_listed_pairs(differential, eta_gap):
    rng, bins = np.random.default_rng(1), 10
    counts = [30, 0, 1, 25, 40, 2]
    event = np.repeat(np.arange(len(counts)), counts)
    phi, eta, weight = (rng.uniform(*ends, len(event)) for ends in [(-7, 7), (-1, 1), (0.5, 2)])
    reference, poi = rng.random((2, len(event))) < 0.7
    event_weight = rng.uniform(0.5, 2, len(counts))
    columns = {"phi": phi, "weight": weight, "reference": reference, "poi": poi}
    columns |= {"eta": eta} if eta_gap else {}
    pairs = af.PairCorrelations(phi_bins=bins, eta_gap=eta_gap).fill(
        **{name: ak.unflatten(column, counts) for name, column in columns.items()},
        event_weight=event_weight,
    )

    index = np.floor(phi / (2 * np.pi) * bins).astype(int)
    difference = (index[:, None] - index + bins // 4) % bins
    product = np.outer(weight * (poi if differential else reference), weight * reference)
    product *= ~np.eye(len(event), dtype=bool) * event_weight[event][:, None]
    if eta_gap:
        product *= np.outer(eta > 0.25, eta < -0.25) | np.outer(eta < -0.25, eta > 0.25)
    together = event[:, None] == event
    same, mixed = (
        np.bincount(difference.ravel(), (product * kind).ravel())
        for kind in (together, ~together * event_weight[event])
    )
    correlation = pairs.correlation(differential=differential)
    assert correlation.value == pytest.approx(same / same.sum() / (mixed / mixed.sum()), rel=1e-9)
    assert correlation.axes[-1].centers[bins // 4] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("phi_bins", [12, 32])
def test_known_flow_whatever_the_bin_width(phi_bins):
    # With 12 bins, an uncorrected v2 would be 4.5% low.
    tracks, truth = plain()
    pairs = af.PairCorrelations(PT, harmonics=[2, 3], phi_bins=phi_bins).fill(tracks)
    agrees(pairs.vn(2), 0.1, precision=0.01)
    agrees(pairs.vn(3), 0.05)
    agrees(pairs.vn_differential(2), truth, precision=0.02)


@pytest.mark.parametrize(
    "degrees",
    [[(0, 100), (130, 200), (250, 300)], [(-45, 45), (135, 225)]],
    ids=["holes", "bow tie"],
)
def test_mixed_events_undo_any_detector(degrees):
    tracks = af.toy(6000, 300, v2=0.12, flat=True, windows=np.radians(degrees), seed=2)
    pairs = af.PairCorrelations().fill(tracks)
    agrees(pairs.vn(2), 0.12, precision=0.02)
    agrees(pairs.vn_differential(2), 0.12, precision=0.02)
    with pytest.warns(af.AcceptanceWarning, match="PairCorrelations"):
        differs(pairs.vn(2, acceptance="uniform"), 0.12)


def test_a_narrow_detector_gives_a_reason():
    pairs = af.PairCorrelations().fill(af.toy(200, 200, windows=[(0, 1)]))
    with af.errors.collecting([]):
        assert "do not cover" in pairs.vn(2).reason
        assert "does not cover" in pairs.correlation().reason[-1]


def test_lone_tracks_make_no_pairs():
    tracks = af.toy(200, 1)
    pairs = af.PairCorrelations().fill(tracks, weight=1 + tracks.pt, event_weight=0.3)
    assert np.isnan(pairs.cn(2).value)
    assert np.isnan(pairs.dn(2).value)
