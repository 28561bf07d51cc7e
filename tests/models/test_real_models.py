"""Files that the generators themselves wrote, against figures that were found independently."""

import warnings

import awkward as ak
import numpy as np
import pytest
from generators import everything

import anisoflow as af
from anisoflow.cli import main

# Events, particles, the sum of pT, and c_2{2}. HepMC's lack their 16 nuclear remnants.
FILES = {
    "oscar2013.oscar": (100, 3084, 978.2036, -3.046306e-3),
    "oscar2013ext.oscar": (12, 396, 58.35573, -1.144374e-2),
    "smashbin.bin": (12, 396, 58.35573, -1.144374e-2),
    "oscar1997a.f19.gz": (100, 2991, 969.3467, 2.237284e-3),
    "oscar1999a.oscar.gz": (200, 5047, 891.9898, 1.870319e-4),
    "urqmd.f14.gz": (3, 4949, 2212.483, 1.902374e-4),
    "urqmd4.f14": (8, 342, 112.1596, 6.341979e-3),
    "ampt.dat.gz": (1, 7709, 4396.706, 1.116707e-2),
    "hepmc2.hepmc.gz": (8, 2230 - 16, 723.7485, None),
    "hepmc3.hepmc.gz": (8, 1683 - 16, 509.6459, None),
    "jetscape.dat": (5, 1182, 3095.266, 1.332180e-1),
}


@pytest.mark.parametrize("name", FILES)
def test_figures(name, data):
    events, rows, pt, cumulant = FILES[name]
    tracks = everything(data / "models" / name).tracks
    assert (len(tracks), ak.count(tracks.px)) == (events, rows)
    assert ak.sum(tracks.pt) == pytest.approx(pt, rel=1e-6)
    if cumulant:
        flow = af.fill(data / "models" / name, {"cuts": {"tracks": "pt > 0"}})
        with warnings.catch_warnings(action="ignore", category=af.StatisticsWarning):
            got = flow.cn(2, 2, acceptance="uniform").value
        assert got == pytest.approx(cumulant, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "charge"),
    [
        ("oscar1997a.f19.gz", 12),
        ("oscar1999a.oscar.gz", 12),
        ("urqmd.f14.gz", 164),
        ("urqmd4.f14", 12),
    ],
)
def test_pdg_codes_conserve_the_charge_of_the_nuclei(name, charge, data):
    tracks = everything(data / "models" / name, charge="pdg_charge(pdg)").tracks
    assert set(ak.sum(tracks.charge, axis=1).tolist()) == {charge}


def test_smash_writes_the_same_events_in_three_formats(data):
    names = "models/oscar2013ext.oscar", "models/smashbin.bin", "smash_particles.root"
    text, binary, root = (everything(data / name) for name in names)
    for other in (text, root):
        for column in ("px", "pz", "charge", "pdg"):
            assert ak.all(ak.isclose(other.tracks[column], binary.tracks[column], rtol=1e-8))
        np.testing.assert_allclose(other.impact_parameter, binary.impact_parameter, atol=5e-4)
        assert ak.all(other.reaction_plane == 0)
    assert text.tracks.spectator.tolist() == binary.tracks.spectator.tolist()
    assert ak.all(text.tracks.spectator[text.empty_event])


@pytest.mark.parametrize(
    ("cut", "message"),
    [("not spectator", "by a cut on rapidity or pt"), ("chrage != 0", "no column 'chrage'. Did")],
)
def test_a_column_that_the_file_lacks(cut, message, data):
    with pytest.raises(af.InputError, match=message):
        next(af.iterate(data / "models" / "oscar2013.oscar", cut=cut))


def test_ampt_counts_its_own_spectators(data):
    (event,) = everything(data / "models/ampt.dat.gz", event_columns=["participants"])
    assert (event.impact_parameter, event.participants) == (10.2998, 47 + 43)
    assert ak.sum(event.tracks.spectator) == 2 * 197 - event.participants


@pytest.mark.parametrize("name", ["hepmc2.hepmc.gz", "hepmc3.hepmc.gz"])
def test_hepmc_as_pyhepmc_reads_it(name, data):
    pyhepmc = pytest.importorskip("pyhepmc")
    with pyhepmc.open(data / "models" / name) as file:
        for theirs, ours in zip(file, everything(data / "models" / name), strict=True):
            final = [p for p in theirs.particles if p.status == 1 and abs(p.pid) < 10**9]
            # It sorts HepMC2's particles by their vertices.
            expected = sorted((p.pid, p.momentum.py) for p in final)
            got = sorted(zip(ours.tracks.pdg.tolist(), ours.tracks.py.tolist(), strict=True))
            np.testing.assert_allclose(got, expected, rtol=1e-15)
            assert ours.event_weight == theirs.weights[0]
            assert ours.impact_parameter == theirs.heavy_ion.impact_parameter
            assert np.isnan(ours.reaction_plane)


def test_one_starting_configuration_runs_on_all_at_once(data, capsys, tmp_path):
    assert main(["inspect", str(data / "models/urqmd4.f14")]) == 0
    (tmp_path / "a.toml").write_text(text := capsys.readouterr().out)
    assert '# tracks = "pt > 0 and charge != 0 and not spectator"' in text
    assert "# UrQMD, 8 events." in text
    files = [str(data / "models" / name) for name in FILES] + [str(data / "smash_particles.root")]
    assert main(["fill", *files, "-c", "a.toml", "-o", "job.root"]) == 0
    events = 12 + sum(figures[0] for figures in FILES.values())
    assert f"{events} events" in (said := capsys.readouterr().err)
    assert "hepmc2.hepmc.gz: HepMC2, 8 events. The particles with status 1" in said
