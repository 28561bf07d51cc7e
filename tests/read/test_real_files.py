"""Files that others wrote, against values from the textbook Q-vector formulas."""

import json

import awkward as ak
import numpy as np
import pytest
import uproot
from ntuples import values

import anisoflow as af
from anisoflow import read

CMS_CUT = "highPurity and pt < 3 and abs(eta) < 2.4"
ROWS = {
    "cms_hiforest_PbPb": (CMS_CUT, 10, 15256, 4.101718e-3, -1.386534e-5),
    "unigen_ampt": ("pt > 0", 10, 12382, 2.785451e-4, 2.617878e-7),
    "alice_AO2D_upc_derived": (None, 225, 551, 0.1345088, -0.03099627),
    "alice_reduced_dst": (None, 98, 1421, 0.01988909, -1.262495e-3),
    "delphes": (None, 10, 818, 0.04464806, -2.119489e-3),
    "pfnano": ("charge != 0", 10, 8053, 4.399611e-3, -2.265681e-5),
    "pfnano_rntuple": ("charge != 0", 10, 8053, 4.399611e-3, -2.265681e-5),
    "edm4hep_ee_WW": (None, 10, 620, 0.1043958, -2.573025e-3),
    "physlite": (None, 100, 1292, 0.3546649, -0.116708),
}


def textbook(tracks):
    tracks = ak.values_astype(tracks, np.float64)
    m = ak.to_numpy(ak.num(tracks))
    q2, q4 = (ak.to_numpy(ak.sum(np.exp(1j * n * tracks.phi), axis=1)) for n in (2, 4))
    two = (abs(q2) ** 2 - m).sum() / (m * (m - 1)).sum()
    four = abs(q2) ** 4 + abs(q4) ** 2 - 2 * (q4 * q2.conj() ** 2).real
    four += 2 * m * (m - 3) - 4 * (m - 2) * abs(q2) ** 2
    return two, four.sum() / (m * (m - 1) * (m - 2) * (m - 3)).sum() - 2 * two**2


@pytest.mark.parametrize("name", ROWS)
def test_events_tracks_and_cumulants(data, name):
    cut, events, count, *cumulants = ROWS[name]
    path = data / f"{name}.root"
    found = read.describe(path).resolution
    assert found.acceptance == ("uniform" if name == "unigen_ampt" else None)
    # The settings and the suggested cuts, as `inspect` prints them, must work as they stand.
    settings = json.loads(json.dumps(found.source.to_dict()))
    settings |= {"track_columns": {"usual": found.cut or "True"}}
    settings |= {"event_columns": {"usual_event": found.event_cut or "True"}}
    chunk = ak.concatenate(list(af.iterate(path, cut=cut, **settings)))
    assert (len(chunk), ak.count(chunk.tracks.phi)) == (events, count)
    assert textbook(chunk.tracks) == pytest.approx(cumulants, rel=1e-6)
    assert ak.any(chunk.tracks.usual)
    assert ak.any(chunk.usual_event)
    assert 0.1 < np.median(ak.flatten(chunk.tracks.pt)) < 50  # in GeV


def test_cms_centrality_is_in_another_tree(data):
    path = data / "cms_hiforest_PbPb.root"
    with uproot.open(path) as file:
        events = file["hiEvtAnalyzer/HiTree"].arrays(["hiBin", "vz"])
        vertices = file["anaTrack/trackTree/zVtx"].array()
    found = values(path, "hiBin + vertex_z + zVtx[0]", cuts=[4])
    assert found == pytest.approx((events.hiBin + events.vz + vertices[:, 0]).tolist(), abs=1e-4)
    with pytest.raises(af.InputError, match="several trees could hold the tracks"):
        read.resolve(path, read.Source(layout="plain"))


def test_delphes_has_two_branches_named_particle(data):
    path = data / "delphes.root"
    with pytest.raises(af.InputError, match=r"`Particle.Phi;1`, `Particle.Phi;2`"):
        values(path, phi="Particle.Phi")
    with uproot.open(path) as file:
        expected = file["Delphes"].branches[2]["Particle.PT"].array()
    assert values(path, "pt", phi="`Particle.Phi;1`") == expected.tolist()


def test_baskets_are_unpacked_as_uproot_unpacks_them(data):
    """UniGen has Double32_t, which is stored as a float, and arrays inside lists."""
    path = data / "unigen_ampt.root"
    source = read.resolve(path).source
    names = ["fParticles.fPx", "fParticles.fPdg", "fParticles.fChild[1]"]
    (chunk,) = read.chunks(read.survey(path, source)[0], source, expressions=names)
    with uproot.open(path) as file:
        px, pdg, child = (
            file["events"][f"fParticles.{name}"].array() for name in ("fPx", "fPdg", "fChild[2]")
        )
    for name, expected in zip(names, (px, pdg, child[:, :, 1]), strict=True):
        assert ak.array_equal(chunk.evaluate(name), expected, same_content_types=False)


def test_a_branch_that_was_never_filled_is_named(data):
    with pytest.raises(af.InputError, match=r"'fTracks\.fTPCPt' has 0 entries and its tree 98"):
        values(data / "alice_reduced_dst.root", "fTracks.fTPCPt")
