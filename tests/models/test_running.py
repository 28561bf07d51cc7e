"""Generators' files under shards, checkpoints and the ledger; oversampling; and convert."""

import json
import re
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import awkward as ak
import generators as g
import numpy as np
import pytest
import uproot
from analyses import write_tree
from generators import collisions, everything, measured, momenta, pair_cumulant, written

import anisoflow as af
from anisoflow.analysis.filler import Filler
from anisoflow.cli import main
from anisoflow.errors import collecting

in_many_baskets = pytest.mark.usefixtures("small_baskets")


def command(line):
    return main(line.split())


def root_file(path, sample):
    columns = {
        f"track_{name}": ak.Array([[getattr(p, name) for p in e.particles] for e in sample])
        for name in ("px", "py", "pz", "pdg")
    }
    with uproot.recreate(path) as file:
        file["tree"] = columns
    return path


def particles_of(sample):
    return [event.particles for event in sample]


@pytest.fixture
def mixed(tmp_path):
    """Files of four formats, and the events of all."""
    samples = [collisions(9, seed=seed) for seed in range(4)]
    written(tmp_path / "a.oscar", g.GENERATORS["ensembles"][0](samples[0]))
    written(tmp_path / "b.f14.gz", g.COMPRESSIONS["gzip"](g.urqmd(samples[1])))
    written(tmp_path / "c.csv", g.table(samples[2]))
    root_file(tmp_path / "d.root", samples[3])
    return ["a.oscar", "b.f14.gz", "c.csv", "d.root"], [event for x in samples for event in x]


@pytest.mark.parametrize("order", [1, -1])
@in_many_baskets
def test_a_mixed_list_in_shards(mixed, order):
    files, sample = mixed
    for shard in range(3):
        af.fill(
            files[::order],
            {"cuts": {"tracks": "charge != 0"}},
            shard=(shard, 3),
            output=f"job{shard}.root",
        )
    assert command("merge job0.root job1.root job2.root -o job.root") == 0
    charged = [[p for p in event.particles if p.charge] for event in sample]
    assert measured(af.load("job.root")) == pytest.approx(pair_cumulant(charged))


def test_workers_and_iterate_read_a_mixed_list(mixed):
    files, sample = mixed
    with ThreadPoolExecutor(3) as executor:
        flow = af.fill(files, executor=executor)
    assert measured(flow) == pytest.approx(pair_cumulant(particles_of(sample)))
    chunks = list(af.iterate(files, mass=0.5))
    assert [row for chunk in chunks for row in momenta(chunk)] == momenta(sample)
    assert all(ak.all(chunk.tracks.mass == 0.5) for chunk in chunks)


def test_jobs_of_different_generators_merge(tmp_path):
    for seed, write in enumerate([g.smash_binary, g.hepmc2, g.jetscape]):
        written(tmp_path / "input", write(collisions(seed=seed)))
        af.fill("input", {"cuts": {"tracks": "charge != 0"}}, output=f"job{seed}.root")
    assert command("merge job0.root job1.root job2.root -o job.root") == 0
    assert af.load("job.root").events == 18


@in_many_baskets
def test_a_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    sample = collisions(12)
    written(tmp_path / "a.gz", g.COMPRESSIONS["gzip"](g.urqmd(sample)))
    filled, fill = [], Filler.fill

    def counted(self, chunk):
        filled.append(len(chunk))
        if len(filled) == 5:
            raise KeyboardInterrupt
        fill(self, chunk)

    monkeypatch.setattr(Filler, "fill", counted)
    assert command("fill a.gz -o job.root --checkpoint-every 0") == 130
    assert command("fill a.gz -o job.root --resume") == 0
    assert sum(filled) < 12 + sum(filled[:5])
    assert measured(af.load("job.root")) == pytest.approx(pair_cumulant(particles_of(sample)))


def test_no_event_is_counted_twice_in_silence(tmp_path, capsys):
    written(tmp_path / "a", g.oscar2013(collisions(6)))
    shutil.copy("a", "copy")
    with pytest.raises(af.InputError, match="counted twice"):
        af.fill(["a", "copy"])
    with pytest.warns(af.DataWarning, match="a duplicate"):
        assert af.fill(["a", "copy"], drop_duplicates=True).events == 6
    af.fill("a", output="early.root")
    af.fill("copy", shard=(0, 1), output="again.root")
    assert command("merge early.root again.root -o job.root") == 2
    # The generator has written more since, or was run again with the same seed.
    written(tmp_path / "a", g.oscar2013(collisions(8)))
    af.fill("a", output="late.root")
    assert command("results early.root late.root -o flow.root") == 0
    assert "begin with the same event" in capsys.readouterr().err


def test_one_run_in_two_formats_is_noticed(tmp_path):
    sample = collisions(2, 30)
    written(tmp_path / "a", g.urqmd(sample))
    written(tmp_path / "b", g.oscar1997(sample))
    written(tmp_path / "c", g.oscar1997(sample[::-1]))
    af.fill(["a", "c"])
    with pytest.warns(af.DataWarning, match="begin with the same event"):
        af.fill(["a", "b"])


def test_y_is_not_taken_for_the_rapidity_in_silence(tmp_path):
    written(tmp_path / "a", g.oscar2013(collisions()))
    with pytest.warns(af.DataWarning, match="write 'rapidity'"):
        af.fill("a", {"cuts": {"tracks": "abs(y) < 90"}})
    everything("a", cut="x**2 + y**2 < 1e4")
    everything("a", cut="abs(ry) < 90", track_columns={"ry": "y"})


@pytest.fixture
def hybrid(tmp_path):
    """Three hydrodynamic events, each a directory of two files of three samples."""
    samples = {}
    for k, part in np.ndindex(3, 2):
        sample = [event._replace(b=k) for event in collisions(3, seed=2 * k + part)]
        samples[str(written(tmp_path / f"hydro{k}" / f"{part}.oscar", g.oscar2013(sample)))] = (
            sample
        )
    return samples


@pytest.mark.parametrize(("place", "files"), [("file", 1), ("directory", 2)])
@in_many_baskets
def test_joined_samples_are_one_event(hybrid, place, files):
    names, samples = list(hybrid), list(hybrid.values())
    joined = [
        [p for sample in samples[k : k + files] for event in sample for p in event.particles]
        for k in range(0, 6, files)
    ]
    got = everything(names, oversampling=f"join_by_{place}")
    assert momenta(got) == [[p.px for p in particles] for particles in joined]
    assert got.impact_parameter.tolist() == [k // 2 for k in range(0, 6, files)]
    # No shard may get part of an event, however the files are ordered.
    config = {"input": {"oversampling": f"join_by_{place}"}}
    for shard in range(2):
        af.fill(names[::2] + names[1::2], config, shard=(shard, 2), output=f"job{shard}.root")
    assert command("merge job0.root job1.root -o job.root") == 0
    assert af.load("job.root").events == len(joined)
    assert measured(af.load("job.root")) == pytest.approx(pair_cumulant(joined))
    af.fill(names[1], config, output="again.root")
    assert command("merge job.root again.root -o twice.root") == 2


def test_joining_events_that_are_no_samples_is_warned_of(tmp_path):
    path = written(tmp_path / "a", g.oscar2013(collisions()))
    with pytest.warns(af.DataWarning, match="differ in impact_parameter"):
        af.fill(path, {"input": {"oversampling": "join_by_file"}})


def test_coffea_refuses_oversampling():
    pytest.importorskip("coffea")
    from anisoflow.coffea import FlowProcessor

    with pytest.raises(af.InputError, match="needs whole files"):
        FlowProcessor({"input": {"oversampling": "join_by_directory"}})


def test_root_files_are_joined_too(tmp_path):
    samples = [collisions(seed=seed) for seed in range(2)]
    files = [root_file(tmp_path / f"{k}.root", sample) for k, sample in enumerate(samples)]
    got = everything(files, oversampling="join_by_directory", keep="track_pdg > 0")
    assert momenta(got) == [[p.px for x in samples for e in x for p in e.particles if p.pdg > 0]]


@pytest.mark.parametrize(("place", "groups"), [("file", 6), ("directory", 3)])
def test_grouped_samples_share_a_key(hybrid, place, groups):
    keys = everything(list(hybrid), oversampling=f"group_by_{place}").hydro_event.to_numpy()
    assert len(set(keys)) == groups
    assert (np.ptp(keys.reshape(groups, -1), axis=1) == 0).all()


def test_grouping_gives_the_error_of_the_hydrodynamic_events(tmp_path, capsys):
    # With 16 samples of equal c2, the true error is 4 times what independent events would have.
    # They are turned and mirrored, since events that are the same share a subsample anyway.
    def image(event, k):
        momenta = (complex(p.px, p.py * (-1) ** (k // 4)) * 1j ** (k % 4) for p in event.particles)
        pairs = zip(event.particles, momenta, strict=True)
        return event._replace(particles=[p._replace(px=z.real, py=z.imag) for p, z in pairs])

    for seed in range(40):
        (event,) = collisions(1, 10, seed)
        written(tmp_path / "in" / f"{seed}", g.ampt([image(event, k) for k in range(16)]))
    events = [collisions(1, 10, seed)[0].particles for seed in range(40)]
    expected = np.std([pair_cumulant([event]) for event in events], ddof=1) / np.sqrt(40)
    assert command("convert in/* --oversampling group_by_file -o all.root") == 0
    for arguments in ("in/* --oversampling group_by_file", "all.root"):
        assert command(f"fill {arguments} -o job.root") == 0
        with warnings.catch_warnings(action="ignore", category=af.StatisticsWarning):
            cumulant = af.load("job.root").cn(2, 2, acceptance="uniform")
            assert cumulant.value == pytest.approx(pair_cumulant(events))
            assert cumulant.error == pytest.approx(expected, rel=0.4)


@pytest.mark.parametrize("output", ["out.root", "out.parquet"])
@in_many_baskets
def test_a_converted_file_gives_the_same_results(output, tmp_path, capsys):
    if output.endswith("parquet"):
        pytest.importorskip("pyarrow")
    sample = [event._replace(angle=0.25) for event in collisions(20)]
    written(tmp_path / "ampt.dat", g.ampt(sample))
    cuts = "--cut pt>0.5 --cut charge!=0 --event-cut impact_parameter<9"
    assert command(f"convert ampt.dat {cuts} --columns t,participants -o {output}") == 0
    results = []
    for arguments in (f"ampt.dat {cuts}", output):
        capsys.readouterr()
        assert command(f"run {arguments} --json") == 0
        results.append(json.loads(capsys.readouterr().out)["results"]["c2_2"])
    assert results[1]["value"] == pytest.approx(results[0]["value"], rel=1e-12)
    got = everything(output, track_columns={"time": "t"}, event_columns=["participants"])
    assert got.impact_parameter.tolist() == [event.b for event in sample if event.b < 9]
    assert ak.all(
        (got.reaction_plane == 0.25) & (got.participants == 90) & (got.tracks.time == 0.2)
    )
    assert not ak.any(got.tracks.spectator)
    assert command(f"convert ampt.dat --single -o {output}") == 0  # its own file is replaced
    assert everything(output).tracks.px.type.content.content.primitive == "float32"


@pytest.mark.parametrize(
    ("setting", "output"),
    [
        ("--oversampling join_by_file", "out.parquet"),
        ("--oversampling group_by_file", "out.root"),
        ("-c mev.toml", "out.root"),
    ],
)
def test_what_convert_did_is_not_done_again(setting, output, tmp_path, capsys):
    if output.endswith("parquet"):
        pytest.importorskip("pyarrow")
    root_file(tmp_path / "a.root", collisions())
    written(tmp_path / "mev.toml", b'[input]\nmomentum_unit = "MeV"')
    assert command(f"convert a.root {setting} -o {output}") == 0
    assert command(f"fill {output} {setting} -o job.root") == 2
    assert re.search("was converted.* Leave .* out", capsys.readouterr().err)


def test_groups_are_not_lost_in_a_list(hybrid, capsys):
    first, second, *_ = hybrid
    assert command(f"convert {first} -o a.root") == 0
    assert command(f"convert {second} --oversampling group_by_file -o b.root") == 0
    assert command("fill a.root b.root -o job.root") == 2
    assert "errors would be too small" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("write", "scale"), [(g.hepmc3, 1), (g.oscar2013, 1), (g.urqmd, 1), (g.oscar1997, 1e-3)]
)
def test_a_generator_s_own_unit_wins(write, scale, tmp_path):
    got = everything(written(tmp_path / "a", write(sample := collisions())), momentum_unit="MeV")
    np.testing.assert_allclose(momenta(got), np.multiply(momenta(sample), scale))


def test_single_precision_spares_event_numbers():
    write_tree("a.root", phi=[[0.1], [0.2]], event=[2.0**24, 2.0**24 + 1])
    assert command("convert a.root --columns event --single -o b.root") == 0
    assert everything("b.root", event_columns=["event"]).event.tolist() == [2**24, 2**24 + 1]


def test_convert_takes_a_mixed_list(mixed, capsys):
    files, sample = mixed
    assert main(["convert", *files[::-1], "-o", "all.root"]) == 0
    assert re.search("Not every input has .*event_weight", capsys.readouterr().err)
    assert main(["convert", *files, "-o", "all.root"]) == 0
    assert "Not every input has spectator, impact_parameter" in capsys.readouterr().err
    assert momenta(everything("all.root")) == momenta(sample)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.oscar -o d.root", "would be lost"),
        ("d.root -o d.root --force", "also an input"),
        ("a.oscar a.oscar -o new.root", "counted twice"),
        ("a.oscar -o new.txt", "must end in .root or .parquet"),
        ("a.oscar --event-cut impact_parameter>99 -o new.root", "no event to write"),
        ("a.oscar --columns ncol -o new.root", "Did you mean 'ncoll'"),
    ],
)
def test_convert_loses_nothing(mixed, arguments, message, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert command(f"convert {arguments}") == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("output", ["ab.root", "ab.parquet"])
def test_each_input_of_a_conversion_is_noticed_beside_it(output, tmp_path):
    if output.endswith("parquet"):
        pytest.importorskip("pyarrow")
    for seed, name in enumerate("abc"):
        written(tmp_path / name, g.ampt(collisions(3, seed=seed)))
    assert command("convert b -o b.root") == command(f"convert a b.root -o {output}") == 0
    af.fill([output, "c"])
    for part in ("a", "b", "b.root"):
        with pytest.warns(af.DataWarning, match="begin with the same event"):
            af.fill([output, part])
    if output.endswith("root"):
        assert command("convert b.root -o ab.root") == 2  # It would lose a.


def test_two_formats_with_one_ending_are_both_described(tmp_path, capsys):
    for seed, write in enumerate([g.ampt, g.urqmd, g.ampt]):
        written(tmp_path / f"{seed}.dat", write(collisions(3, seed=seed)))
    assert command("fill 0.dat 1.dat 2.dat -o job.root") == 0
    said = capsys.readouterr().err
    assert "1.dat: UrQMD" in said
    assert "2.dat: AMPT" not in said


def test_few_hydrodynamic_events_give_unreliable_errors(tmp_path):
    phi, number = np.random.default_rng(0).uniform(0, 2 * np.pi, (400, 5)), np.arange(400)
    af.Cumulants().fill(phi=phi[:5]).cn(2, acceptance="uniform")
    af.Cumulants().fill(phi=phi, subsample_key=number % 20).cn(2, acceptance="uniform")
    with pytest.warns(af.StatisticsWarning, match="only [34] of 32 subsamples"):
        af.Cumulants().fill(phi=phi, subsample_key=number % 4).cn(2, acceptance="uniform")
    write_tree("a.root", phi=ak.from_regular(phi), hydro=number % 20)
    config = {"flow": {"subsample_key": "hydro", "max_order": 2, "max_differential_order": 0}}
    config["event_axes"] = {"hydro": {"edges": [0, 3, 20]}}
    with collecting(said := []):
        af.run("a.root", config)
    assert any("of some bins fill only 3" in message for message in said)
