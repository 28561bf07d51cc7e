"""However the work is split, every event is read once."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from running.samples import CONFIG, assert_same, one_fill, write

import anisoflow as af
from anisoflow import read, store
from anisoflow.analysis.running.pieces import Piece, shares
from anisoflow.analysis.running.tasks import divide
from anisoflow.cli import main
from anisoflow.store.results import read_about


@given(st.integers(1, 30), st.integers(1, 70), st.sampled_from([0, 1]))
def test_shards_tile_the_inputs(files, count, first):
    inputs = [read.Input(str(i)) for i in range(files)]
    parts = [share for i in range(count) for share in shares(inputs, (first + i, count))]
    for item in inputs:
        ranges = sorted((share.low, share.high) for share in parts if share.input == item)
        assert [low for low, _ in ranges] + [1] == [0] + [high for _, high in ranges]


@given(
    st.lists(st.tuples(st.integers(1, 300), st.floats(0.1, 1e7)), min_size=1, max_size=12),
    st.integers(1, 9),
    st.booleans(),
)
def test_tasks_hold_every_entry_once_and_in_order(files, workers, skip_bad):
    pieces = [
        Piece(str(i), None, store.Span(str(i), str(i), "t", 7, 7 + n, 400), weight)
        for i, (n, weight) in enumerate(files)
    ]
    groups = divide(pieces, workers, 0, skip_bad)

    def entries(pieces):
        return [(p.input, i) for p in pieces for i in range(p.span.start, p.span.stop)]

    assert entries(p for group in groups for task in group for p in task) == entries(pieces)
    if skip_bad:
        names = [{p.input for task in group for p in task} for group in groups]
        assert sum(map(len, names)) == len(files)


@pytest.mark.parametrize("count", [2, 7])
def test_merged_shards_equal_one_fill(sample, count):
    for i in range(count):
        shard = ["--shard", f"{i}/{count}", "-o", f"job_{i}.root"]
        assert main(["fill", *sample.files, "-c", sample.toml, *shard]) == 0
    assert main(["merge", "job_*.root", "-o", "merged.root"]) == 0
    assert_same(af.load("merged.root"), sample.truth)


def test_a_shard_with_no_entries_or_no_selected_events_is_a_job(sample):
    write("one.root", sample.parts[0][:1])
    for i in range(2):
        flags = ["--event-cut", "sum(pt > 0) > 1000", "--shard", f"{i}/2", "-o", f"{i}.root"]
        assert main(["fill", "one.root", *flags]) == 0
    total = store.merge_jobs(["0.root", "1.root"])
    assert (af.load("1.root").events, total.ledger.entries, total.ledger.gaps()) == (0, 1, [])


def test_a_dead_shard_is_noticed_where_it_had_whole_trees(data, capsys):
    ao2d = str(data / "alice_AO2D_upc_derived.root")
    for i in range(3):
        assert main(["fill", ao2d, "--shard", f"{i}/3", "-o", f"{i}.root"]) == 0
    assert main(["merge", "[01].root", "--expect", ao2d, "-o", "part.root"]) == 0
    assert "only partly covered" in capsys.readouterr().err
    assert main(["merge", "?.root", "--expect", ao2d, "-o", "whole.root"]) == 0
    assert "1 of 1 inputs" in capsys.readouterr().err
    assert af.load("whole.root").tracks == 551


def test_workers_split_one_file_and_several(sample):
    assert main(["fill", *sample.files, "-c", sample.toml, "-j", "2", "-o", "job.root"]) == 0
    assert_same(af.load("job.root"), sample.truth)
    assert store.read_job("job.root").ledger.entries == 600
    assert list(Path().iterdir()) == [Path("job.root")]


def test_workers_do_not_cut_the_events_of_a_flat_table(sample):
    tracks = sample.parts[2]
    number = np.repeat(np.arange(len(tracks)) % 5, ak.num(tracks))
    columns = {name: ak.flatten(tracks[name]).to_numpy() for name in ("pt", "phi")}
    with uproot.recreate("flat.root") as file:
        file.mktree("tracks", columns | {"event": number})
    with ThreadPoolExecutor(3) as executor:
        flow = af.fill(
            "flat.root", CONFIG | {"input": {"event_number": "event"}}, executor=executor
        )
    assert_same(flow, one_fill(tracks))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--shard", "4/3"], "no shard 4/3"),
        (["--shard", "0/0"], "no shard 0/0"),
        (["--shard", "3"], "3/100"),
        (["-j", "-1"], "number of workers"),
        (["--checkpoint-every", "nan"], "--checkpoint-every"),
        (["--scheduler", "nonsense://127.0.0.1"], "Cannot connect"),
    ],
)
def test_mistaken_flags_are_refused(sample, flags, words, capsys):
    if "--scheduler" in flags:
        pytest.importorskip("distributed")
    assert main(["fill", sample.files[1], *flags, "-o", "job.root"]) == 2
    assert words in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_an_input_given_twice_is_refused_dropped_or_accepted(sample):
    files = [sample.files[2], shutil.copy(sample.files[2], "copy.root")]
    with pytest.raises(af.InputError, match=r"twice.*c.root.*copy.root.*--drop-duplicates"):
        af.fill(files, CONFIG)
    with pytest.warns(af.DataWarning, match="Dropped copy.root"):
        assert_same(af.fill(files, CONFIG, drop_duplicates=True), one_fill(sample.parts[2]))
    with pytest.warns(af.DataWarning, match="Counted twice"):
        assert af.fill(files, CONFIG, allow_overlap=True).events == 340


@pytest.mark.parametrize("threads", [0, 3])
def test_a_bad_input_stops_the_run_or_is_left_out_whole(sample, threads, monkeypatch):
    monkeypatch.setitem(read.chunks.__kwdefaults__, "chunk_size", 3000)
    files = [sample.files[1], sample.damaged("damaged.root"), sample.files[2]]
    with ThreadPoolExecutor(threads or 1) as pool:
        running = {"executor": pool if threads else None}
        for bad in "damaged.root", "absent.root":
            with pytest.raises(af.InputError, match=bad):
                af.fill([files[0], bad], CONFIG, **running)
        with pytest.warns(af.DataWarning, match="Left out: .*(absent|damaged).root") as warned:
            flow = af.fill(["absent.root", *files], CONFIG, skip_bad=True, **running)
        with pytest.raises(af.InputError, match=r"None of the inputs.*damaged.root"):
            af.fill("damaged.root", CONFIG, skip_bad=True, **running)
    assert len(warned) == 2
    assert_same(flow, one_fill(*sample.parts[1:]))
    assert flow._provenance.ledger.entries == 200


def test_the_warning_of_many_workers_is_given_once(sample):
    degrees = {"input": {"phi": "phi * 180 / 3.14159"}}
    with ThreadPoolExecutor(4) as executor, pytest.warns(af.DataWarning, match="degrees") as warned:
        af.fill(sample.files, CONFIG | degrees, executor=executor, output="job.root")
    assert len(warned) == 1
    assert store.read_job("job.root").notes == [str(warned[0].message)]


def test_results_refuses_as_merge_does_and_records_what_it_left_out(sample, capsys):
    for name, cut in ("job", "pt > 0.2"), ("again", "pt>.2"), ("old", "pt > 0.3"):
        assert main(["fill", sample.files[0], "--cut", cut, "-o", f"{name}.root"]) == 0
    Path("cut.root").write_bytes(Path("job.root").read_bytes()[:-100])
    for other, words in ("again", "twice"), ("old", "pt > 0.3"), ("cut", "truncated"):
        capsys.readouterr()
        assert main(["results", "job.root", f"{other}.root", "-o", "flow.root"]) == 2
        message = capsys.readouterr().err
        assert words in message
        assert f"{other}.root" in message
    flags = ["--skip-bad", "--drop-duplicates", "-o", "flow.root"]
    assert main(["results", "job.root", "again.root", "cut.root", *flags]) == 0
    about = read_about("flow.root")
    assert about["events"] == 400
    for words in "Dropped again.root", "Left out: cut.root":
        assert words in " ".join(about["warnings"])
