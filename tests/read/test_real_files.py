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
    # The settings as `inspect` prints them must read the file as they stand.
    source = read.describe(data / f"{name}.root").resolution.source
    settings = json.loads(json.dumps(source.to_dict()))
    chunks = af.iterate(data / f"{name}.root", cut=cut, **settings)
    tracks = ak.concatenate([chunk.tracks for chunk in chunks])
    assert (len(tracks), ak.count(tracks.phi)) == (events, count)
    assert textbook(tracks) == pytest.approx(cumulants, rel=1e-6)


@pytest.mark.parametrize("name", ROWS)
def test_the_suggested_cuts_run_and_resolving_again_changes_nothing(data, name):
    path = data / f"{name}.root"
    first = read.resolve(path)
    assert read.resolve(path, first.source).source == first.source
    assert first.acceptance == ("uniform" if name == "unigen_ampt" else None)
    cuts = first.cut or "True", first.event_cut or "True"
    extent = read.survey(path, first.source)[0]
    chunk = next(read.chunks(extent, first.source, expressions=cuts))
    assert chunk.track_mask(cuts[0]).any()
    assert chunk.event_mask(cuts[1]).any()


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


def test_physlite_is_converted_to_gev(data):
    assert 0.5 < np.median(ak.flatten(values(data / "physlite.root", "pt"))) < 50
