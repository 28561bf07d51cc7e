"""What the formats' writers do that a plain reading would get wrong."""

import re
import struct
import sys

import generators as g
import numpy as np
import pytest
from generators import Collision, Particle, collisions, everything, momenta, written

import anisoflow as af
from anisoflow.cli import main
from anisoflow.read.models import Format, FoundEvent, ParsedTracks, parse_columns

HEADER = "#!OSCAR2013 particle_lists px py pz pdg\n"


def text(tmp_path, content, **settings):
    return everything(written(tmp_path / "file", content.encode()), **settings)


@pytest.mark.parametrize(
    "body",
    [
        "# event 0\n{1}{2}# event 1\n{3}",
        "# event 0 out \n{1}{2}# event 0 end\n# event 1 out \n{3}# event 1 end\n",
        "# event 1 out 2\n{1}{2}# event 2 out 1\n{3}",
        "# event 0 start\n{1}{2}# event 0 end\n\n# event 1 start\n{3}# event 1 end",
        "# event 0 out 2\n{1}{2}" + HEADER + "# event 0 out 1\n{3}",  # files that were joined
        "{1}{2}" + HEADER + "{3}",
        "# event 1 out2\n{1}{2}# event 1 end 0\n# event 2 out****\n{3}# event 2 end 0\n",  # GiBUU
        # Before version 3.2, SMASH's ensembles are numbered as events, and start together.
        "# event 0 in 1\n{9}# event 1 in 1\n{9}# event 1 out 1\n{8}# event 1 out 1\n{8}"
        "# event 0 out 2\n{1}{2}# event 0 end 0 impact 1.0\n"
        "# event 1 out 1\n{3}# event 1 end 0 impact 1.0\n",
    ],
)
def test_the_blocks_of_samplers_and_older_versions(body, tmp_path):
    rows = [f"{k} 0.5 0 211\n" for k in range(10)]
    assert momenta(text(tmp_path, HEADER + body.format(*rows))) == [[1, 2], [3]]


def test_an_event_with_no_block_is_empty_and_not_its_initial_state(tmp_path):
    body = (
        "# event 0 in 1\n1 1 1 2212\n# event 0 end 0 impact 9.0 scattering_projectile_target no\n"
    )
    assert text(tmp_path, HEADER + body).tolist() == [
        {
            "tracks": [],
            "impact_parameter": 9,
            "reaction_plane": 0,
            "event_weight": 1,
            "empty_event": True,
        }
    ]


@pytest.mark.parametrize(
    ("ending", "empty"),
    [
        ("3.000 scattering_projectile_target no", True),
        ("3.000 scattering_projectile_target yes", False),
        ("3.000 empty yes", True),
        ("3.000 empty no", False),
        ("-1.000 scattering_projectile_target no", False),  # an afterburner
    ],
)
def test_each_version_s_word_for_an_empty_event(ending, empty, tmp_path):
    body = f"# event 0 out 1\n1 1 1 211\n# event 0 end 0 impact {ending}\n"
    assert text(tmp_path, HEADER + body).empty_event.tolist() == [empty]


def test_gibuu_weighs_its_events(tmp_path):
    body = "# event  1 out  1 weight  0.25E+00\n1 1 1 211\n# event  1 end 0 impact  0.35E+01\n"
    got = text(tmp_path, HEADER + body)
    assert (got.event_weight.tolist(), got.impact_parameter.tolist()) == ([0.25], [3.5])


def test_the_eta_of_smash_is_no_pseudorapidity(tmp_path):
    content = "#!ASCII particle_lists px py pz eta\n1 0 0 3\n"
    tracks = text(tmp_path, content, track_columns=["eta_s"]).tracks
    assert (tracks.eta.tolist(), tracks.eta_s.tolist()) == ([[0]], [[3]])


@pytest.mark.parametrize(
    "opening",
    [
        "#\t0.25\tEvent7ID\t2\tpstat-EPx\tPy\tPz\tEta\tPhi",
        "#\tEvent\t7\tweight\t1\tEPangle\t0.25\tN_hadrons\t2\t|\tN\tpid\tstatus\tE\tPx\tPy\tPz",
    ],
)
def test_jetscape_before_it_had_a_magic(opening, tmp_path):
    got = text(tmp_path, f"{opening}\n0 211 0 2 1 0 0 0 0\n1 211 0 3 2 0 0 0 0\n" * 2)
    assert (momenta(got), got.reaction_plane.tolist()) == ([[1, 2]] * 2, [0.25] * 2)


def test_hepmc2_from_fortran_and_with_zeros_for_a_record(tmp_path):
    content = re.sub(rb"\nH .*", b"\nH" + b" 0" * 13, g.hepmc2(sample := collisions(2)))
    got = everything(written(tmp_path / "a", re.sub(rb"(\n[EUVP]) ", rb"\1     ", content)))
    np.testing.assert_allclose(momenta(got), momenta(sample))
    assert np.isnan([got.impact_parameter, got.reaction_plane]).all()


def test_a_modified_ampt_has_no_known_angle(tmp_path):
    content = g.ampt(sample := collisions()).replace(b"34      0.0000", b"34 0.25 0.5 17")
    got = everything(written(tmp_path / "a", content))
    assert momenta(got) == momenta(sample)
    assert np.isnan(got.reaction_plane.to_numpy()).all()


def test_custom_columns_are_taken_by_name(tmp_path):
    header = "#!ASCII particle_lists py ID px\n# Units: MeV none MeV\n"
    got = text(tmp_path, header + "# event 0 out 1\n300 7 400\n# event 0 end 0 impact -1.000\n")
    assert got.tracks.tolist() == [[{"px": 0.4, "py": 0.3}]]
    assert np.isnan(got.impact_parameter[0])
    with pytest.raises(af.InputError, match="no eta column"):
        everything("file", cut="eta < 1")


@pytest.mark.parametrize("name", ["ensembles", "smash_binary_9", "f14"])
def test_spectators_and_afterburners(name, tmp_path):
    untouched, struck = Particle(2212, 0.1, 0.1, 3, collisions=0), Particle(2112, 1, 0, 0)
    sampled = Particle(211, 1, 1, 0, collisions=0)
    sample = [Collision([untouched, struck]), Collision([untouched, sampled])]
    got = everything(written(tmp_path / "file", g.GENERATORS[name][0](sample)))
    assert got.tracks.spectator.tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize("write", [g.hepmc3, g.oscar2013, g.oscar1997])
def test_remnants_are_left_out_and_clusters_are_not(write, tmp_path):
    codes = [1000010020, 1000020049, 1000791970, 1000020040, -1000010020]
    particles = [*(Particle(code, 0.5, 0, 1) for code in codes), Particle(1000020030, 1e-13, 0, 9)]
    got = everything(written(tmp_path / "file", write([Collision(particles)])))
    assert got.tracks.pdg.tolist() == [[1000010020, 1000020040, -1000010020]]


def ampt_oscar(events):
    header = b"OSCAR1997A\nfinal_id_p_x\nAMPT 1.26\n# Center-of-mass energy\n"
    return header + g.oscar1997(events).split(b"\n", 3)[3]


@pytest.mark.parametrize("write", [g.ampt, ampt_oscar])
def test_ampt_has_its_own_code_for_the_deuteron(write, tmp_path):
    got = everything(written(tmp_path / "a", write([Collision([Particle(-42, 1, 0, 0)])])))
    assert (got.tracks.pdg[0, 0], got.tracks.charge[0, 0]) == (-1000010020, -1)


def test_full_fields_of_urqmd_touch(tmp_path):
    content = g.urqmd([Collision([Particle(211, 1, 2, 3, collisions=12345)] * 2)])
    assert b"712345" in content
    got = everything(written(tmp_path / "a", content), track_columns=["ncoll", "partner"])
    assert (got.tracks.ncoll[0, 0], got.tracks.partner[0, 0]) == (12345, 7)


def test_holes_are_no_particles(tmp_path):
    content = g.jetscape(collisions(1, 4)).replace(b" 11 ", b" -1 ")
    with pytest.warns(af.DataWarning, match="holes"):
        got = everything(written(tmp_path / "a", content))
    assert momenta(got) == [momenta(collisions(1, 4))[0][::2]]


def test_the_collisions_of_osc1999a_are_passed_over(tmp_path):
    row = "1 211 0 {} 0 0 9 0.138 0 0 0 1\n".format
    opening = f"# OSC1999A\n# full_event_history\n0 1 1 3.500 0.250\n{row(7)}"
    history = f"2 1 5 0.1 2.0 3.0 4.0\n{row(8)}{row(8)}{row(9)}"
    got = text(tmp_path, f"{opening}{history}1 0\n{row(1)}0 0\n")
    assert (momenta(got), got.impact_parameter[0], got.reaction_plane[0]) == ([[1]], 3.5, 0.25)
    with pytest.raises(af.InputError, match="collision history"):
        text(tmp_path, f"{opening}{history}0 0\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (g.oscar2013([]).replace(b"particle_lists", b"full_event_history"), "collision history"),
        (g.oscar2013([]) + b"# interaction in 2 out 1 rho 0\n", "collision history"),
        (g.oscar2013([]).replace(b"particle_lists", b"SMASH_IC"), "initial conditions"),
        (g.smash_binary([]) + b"i" + bytes(100), "collision history"),
        (g.urqmd(collisions(), file=15), "collision history"),
        (g.oscar1997([]).replace(b"final_id_p_x", b"full_event_history"), "collision history"),
        (g.jetscape(collisions()).replace(b"N_hadrons", b"N_partons"), "holds partons"),
        (b"#\tJETSCAPE_FINAL_STATE\tQnVector\n", "holds flow vectors"),
        (b"# OSC1999A\n# final_id_p_x\n# EPOS  3.451\n", "codes of its own"),
        (b"# OSC1999A\n" + b"1 0 1\n1\n1 0 2\n1\n0 0\n", "'0 0' that ends an event"),
        (HEADER.encode() + b"# event 0 out 1\n1 1 1 211\n" * 2, "cannot be told from events"),
        (g.ampt(collisions()).replace(b" 0.138", b"-3.000"), "ampt_pert.dat"),
        (b"<event>\n" + b"211 1 0.5 0.5\n" * 3, "in no generator's format"),
        (g.smash_binary(collisions(), version=11), "has version 11"),
        (b"SMSH" + struct.pack("<HHI", 10, 2, 0), "does not say what its columns are"),
        (g.COMPRESSIONS["gzip"](b"root\0" * 99), "Decompress it"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_is_no_final_state_is_refused(content, message, tmp_path):
    with pytest.raises(af.InputError, match=f"file: .*{message}"):
        everything(written(tmp_path / "file", content))


def test_weights_are_applied_only_on_request_and_never_silently_dropped(tmp_path):
    a, b = collisions(2)
    path = written(tmp_path / "a", g.hepmc3([a._replace(weight=3.0), b]))
    with pytest.warns(af.DataWarning, match="weights, which are not applied"):
        af.fill(path)
    for weight, events in (("1", [a, b]), ("event_weight", [a, a, a, b])):
        flow = af.fill(path, {"weights": {"event": weight}})
        expected = g.pair_cumulant([event.particles for event in events])
        assert g.measured(flow) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [
        (b"PAR1" + bytes(99), "pyarrow.parquet", "parquet"),
        (b"\x28\xb5\x2f\xfd", "backports.zstd", "zstd"),
    ],
    ids=["parquet", "zstd"],
)
def test_a_missing_package_is_named_with_its_extra(content, module, extra, tmp_path, monkeypatch):
    if extra == "zstd" and sys.version_info >= (3, 14):
        pytest.skip("zstd is in the standard library")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(af.InputError, match=rf"\[{extra}\] extra"):
        everything(written(tmp_path / "file", content))


class Toy(Format):
    """The plug-in of the manual."""

    title = "Toy"

    @staticmethod
    def recognises(head):
        return head.startswith(b"TOY")

    def events(self):
        while line := self.cursor.line():
            _, count, b = line.split()
            yield FoundEvent({"impact_parameter": float(b)}, self.cursor.rows(int(count)))

    def tracks(self, events):
        return ParsedTracks(parse_columns(events, ["pdg", "px", "py", "pz"]))


def test_a_plug_in_adds_a_format(tmp_path, monkeypatch, capsys):
    written(tmp_path / "a.toy", b"TOY 2 3.5\n211 1 0 0\n-211 0 1 0\nTOY 1 9\n211 2 0 0\n")
    # What an installed package has: a module, and the entry points beside it.
    written(tmp_path / "toy-1.dist-info/METADATA", b"Name: toy\nVersion: 1\n")
    points = b"[anisoflow.formats]\nbroken = no_such_module:X\ntoy = toy_format:Toy\n"
    written(tmp_path / "toy-1.dist-info/entry_points.txt", points)
    monkeypatch.setitem(sys.modules, "toy_format", sys.modules[__name__])
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(af.DataWarning, match="'broken'.* is left out"):
        got = everything("a.toy", event_cut="impact_parameter < 5")
    assert got.tracks.charge.tolist() == [[1, -1]]
    assert main(["fill", "a.toy", "--shard", "0/2", "-o", "job.root"]) == 0
    assert re.search("(?s)Toy, 2 events.* 1 events, 2 tracks", capsys.readouterr().err)

    written(tmp_path / "b.toy", b"TOY many 3.5\n")
    assert main(["fill", "b.toy", "-o", "job.root"]) == 2
    assert "b.toy: at line 1, the format Toy fails" in capsys.readouterr().err
