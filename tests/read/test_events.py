"""What an event is, where a file's numbers or entries could mislead."""

import shutil
import threading
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import awkward as ak
import numpy as np
import pytest
import uproot
from ntuples import sample, values, write

import anisoflow as af
from anisoflow import read, rootfiles, store
from anisoflow.cli import main

EVENTS, SIZE = 60, 24
EVENT = np.repeat(np.arange(EVENTS), SIZE)
NO_UUID = {"uuid_function": lambda: uuid.UUID(int=0)}


def table(seed=0):
    rng = np.random.default_rng(seed)
    columns = {key: ak.to_numpy(ak.flatten(x)) for key, x in sample([SIZE] * EVENTS, seed).items()}
    return columns | {"event": EVENT, "charge": rng.choice([-1, 1], len(EVENT))}


def ordered(columns, key):
    return {name: x[np.argsort(key, kind="stable")] for name, x in columns.items()}


def stacked(*tables):
    return {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}


ROWS = table()
HALF = np.random.default_rng(5).integers(0, 2, len(EVENT))
VERTEX = np.random.default_rng(6).normal(size=(2, EVENTS))[:, EVENT]
APART = {
    "values of phi": ordered(ROWS, ROWS["phi"] // (np.pi / 3)),
    "values of phi.": ordered(ROWS, np.cos(ROWS["phi"]) > 0),
    "values of charge": ordered(ROWS, ROWS["charge"]),
    "values of eta": ordered(ROWS, EVENT // 20 * 2 + (ROWS["eta"] > 0)),
    "values of eta.": ordered(ROWS, abs(ROWS["eta"]) > 1),
    "values of tpc_side": ordered(ROWS | {"tpc_side": HALF}, HALF),
    "same value of vz": ordered(ROWS | {"vz": VERTEX[0]}, HALF),
    "within a few events": ordered(ROWS, EVENT // 2 * 2 + HALF),
}


@pytest.mark.parametrize("evidence", APART)
def test_an_event_whose_rows_are_apart_is_noticed_and_gathered(tmp_path, evidence):
    rows = APART[evidence]
    path = write(tmp_path / "a.root", {"t": rows}, basket=500)
    with pytest.warns(af.DataWarning, match=f"values of event recur.*{evidence}.*gather = true"):
        assert len(values(path)) > EVENTS
    assert len(values(path, gather=False)) > EVENTS
    expected = [rows["phi"][rows["event"] == n].tolist() for n in dict.fromkeys(rows["event"])]
    assert values(path, gather=True, cuts=[1, 2, 100, 777], chunk_size=200) == expected


@pytest.mark.parametrize(
    "parts",
    [
        [table(0), table(1), table(2)],
        [ROWS | {"vz": VERTEX[0]}] * 2,
        [table(n) | {"vz": VERTEX[n], "file": EVENT * 0 + n, "b": EVENT * 0.1} for n in (0, 1)],
        [{key: x[: SIZE * (1 + n % 3)] for key, x in table(n).items()} for n in range(20)],
        [table(0), table(1) | {"pt": 1.3 * table(1)["pt"]}],
    ],
)
def test_files_that_were_concatenated_give_no_warning(tmp_path, parts):
    rows = stacked(*parts)
    changes = 1 + np.count_nonzero(np.diff(rows["event"]))
    path = write(tmp_path / "a.root", {"t": rows, "events": {"vz": np.zeros(changes)}})
    assert len(values(path)) == changes


@pytest.mark.parametrize("plane", ["random", "fixed"])
def test_the_flow_tells_parts_of_an_event_from_concatenated_files(tmp_path, plane):
    rng, event = np.random.default_rng(1), np.repeat(np.arange(150), 60)

    def part(psi):
        phi = rng.uniform(-np.pi, np.pi, len(event))
        return {"event": event, "phi": phi - 0.15 * np.sin(2 * (phi - psi[event]))}

    planes = rng.uniform(0, np.pi, (2, 150)) * (plane == "random")
    assert len(values(write(tmp_path / "a.root", {"t": stacked(*map(part, planes))}))) == 300
    if plane == "random":
        halves = write(tmp_path / "b.root", {"t": stacked(part(planes[0]), part(planes[0]))})
        with pytest.warns(af.DataWarning, match="event recur.*same event plane"):
            values(halves)


def test_neighbours_with_one_number_are_noticed(tmp_path):
    path = write(tmp_path / "a.root", {"t": ROWS | {"event": EVENT // 3, "vz": VERTEX[0]}})
    with pytest.warns(af.DataWarning, match=r'vz changes.*event_number = \["event", "vz"\]'):
        values(path)
    assert len(values(path, event_number=["event", "vz"])) == EVENTS
    decays = np.where(np.arange(len(EVENT)) % SIZE < 20, VERTEX[0], ROWS["eta"])
    assert len(values(write(tmp_path / "b.root", {"t": ROWS | {"vz": decays}}))) == EVENTS


@pytest.mark.parametrize("filled", ["for each event", "for each track"])
def test_lists_that_were_not_cleared_are_noticed(tmp_path, filled):
    def read_with(phi):
        if filled == "for each event":
            entries = [phi[: SIZE * (n + 1)] for n in range(10)]
        else:
            entries = [phi[n - n % SIZE : n + 1] for n in range(3 * SIZE)]
        values(write(tmp_path / "a.root", {"t": {"phi": entries}}))

    with pytest.warns(af.DataWarning, match="'phi'.*begin with all the tracks of the entry before"):
        read_with(ROWS["phi"])
    read_with(np.arange(len(EVENT)) % 8 * np.pi / 4)


def test_inspect_warns_of_rows_that_are_apart(tmp_path, capsys):
    path = write(tmp_path / "a.root", {"t": APART["values of charge"]})
    assert main(["inspect", path]) == 0
    assert "values of event recur" in capsys.readouterr().err
    assert main(["inspect", path, "--gather"]) == 0
    shown = capsys.readouterr()
    assert "gather = true" in shown.out
    assert not shown.err


def test_gathering_by_two_numbers_over_many_spans(tmp_path, monkeypatch):
    monkeypatch.setattr("anisoflow.read.root.shapes.gathered._SPAN", 50)
    rows = ROWS | {"run": EVENT % 3 * 256, "event": 2**60 + EVENT // 3 * 256, "id": EVENT}
    path = write(tmp_path / "a.root", {"t": ordered(rows, HALF)}, basket=70)
    found = values(path, "id", gather=True, cuts=[300], chunk_size=100)
    assert sorted(found) == [[n] * SIZE for n in range(EVENTS)]


def test_entries_of_arrays_are_gathered_too(tmp_path):
    phi = sample([5] * 40)["phi"]
    branches = {"phi": phi, "evt": np.arange(40) % 20, "side": np.arange(40) // 20}
    path = write(tmp_path / "a.root", {"t": branches}, basket=7)
    with pytest.warns(af.DataWarning, match=r'side.*event_number = \["evt"\] and gather'):
        values(path)
    expected = ak.concatenate([phi[:20], phi[20:] + 1], axis=1).tolist()
    assert values(path, "phi + side", gather=True, cuts=[9], chunk_size=30) == expected
    [events] = af.iterate(path, gather=True, event_columns=["evt"])
    assert events.evt.tolist() == list(range(20))


def test_gathered_shards_add_up_to_the_sorted_table(tmp_path):
    rows = ROWS | {"phi": ROWS["phi"] - 0.2 * np.sin(2 * ROWS["phi"])}
    path = write(tmp_path / "a.root", {"t": ordered(rows, rows["charge"])})
    jobs = [str(tmp_path / f"job{shard}.root") for shard in range(3)]
    for shard, job in enumerate(jobs):
        assert main(["fill", path, "--gather", "--shard", f"{shard}/3", "-q", "-o", job]) == 0
    assert main(["merge", *jobs, "-o", str(tmp_path / "all.root")]) == 0
    truth = af.fill(write(tmp_path / "b.root", {"t": rows}))
    found = af.load(tmp_path / "all.root").vn(2, acceptance="uniform").value
    assert found == pytest.approx(truth.vn(2, acceptance="uniform").value, rel=1e-10)


def test_a_table_of_events_that_disagrees(tmp_path):
    def read_with(name, events, rows=ROWS, **settings):
        return values(write(tmp_path / "a.root", {"t": rows, name: events}), **settings)

    numbers = {"event": np.arange(EVENTS)}
    with pytest.warns(af.DataWarning, match="makes 120 events.*'info' lists 60.*gather"):
        read_with("info", numbers, ordered(ROWS, HALF))
    with pytest.warns(af.DataWarning, match="makes 30 events.*lists 60"):
        read_with("events", {"vz": np.zeros(EVENTS)}, ROWS | {"event": EVENT // 2})
    with pytest.warns(af.DataWarning, match="makes 60 events.*'info/events' lists 120"):
        read_with("info/events", {"vz": np.zeros(120)}, stacked(table(0), table(1)), gather=True)
    with pytest.warns(af.DataWarning, match="each entry makes 8 events.*lists 4"):
        read_with("events", {"vz": np.zeros(4)}, sample([3] * 8))
    read_with("header", {"energy": [200.0]})
    # Events with no tracks, and tables of other things, are no disagreement.
    read_with("events", {"event": np.arange(EVENTS + 5)})
    read_with("events", {"mult": np.arange(EVENTS + 1)})
    read_with("hits", {"event": np.repeat(np.arange(7), 2)})
    read_with("runs", {"energy": [200.0]})


def test_trees_that_are_matched_by_entry_must_have_the_same_events(tmp_path):
    def read_with(numbers):
        tracks = {"phi": sample([2, 1, 3])["phi"], "event": [4, 5, 6]}
        path = write(tmp_path / "a.root", {"t": tracks, "e": {"event": numbers, "z": [1, 2, 3]}})
        return values(path, "z", event_trees="e")

    assert read_with([4, 5, 6]) == [1, 2, 3]
    with pytest.raises(af.InputError, match="another order"):
        read_with([5, 4, 6])
    with pytest.warns(af.DataWarning, match="differ, but trees are matched entry by entry"):
        read_with([4, 6, 7])


def test_an_index_that_hadd_did_not_shift(tmp_path):
    trees = {"t": stacked(table(0), table(1)), "e": {"z": np.zeros(2 * EVENTS)}}
    with pytest.warns(af.DataWarning, match="starts again 1 time.*hadd"):
        values(write(tmp_path / "a.root", trees), event_index="event", event_trees="e")


def test_event_numbers_that_a_double_cannot_hold(tmp_path):
    path = write(tmp_path / "a.root", {"t": ROWS | {"run": EVENT * 0 + 300_000}})
    with pytest.raises(af.InputError, match="double-precision"):
        values(path, event_number="run * 1e12 + event")


def test_a_cycle_with_other_events(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        for rows in (table(0), table(1)):
            file.mktree("t", {key: x.dtype for key, x in rows.items()}).extend(rows)
    with pytest.warns(af.DataWarning, match="'t;1' begins with other tracks"):
        assert values(tmp_path / "a.root")[0] == table(1)["phi"][:SIZE].tolist()
    assert values(tmp_path / "a.root", tree="t;1")[0] == ROWS["phi"][:SIZE].tolist()


@pytest.mark.parametrize("impact", [5.0, -1.0])
@pytest.mark.parametrize("only_final", [True, False])
@pytest.mark.parametrize("ensembles", [1, 3])
def test_smash_before_it_numbered_its_ensembles(tmp_path, impact, only_final, ensembles):
    entries, expected = [], []
    for event in range(3):
        last, step = (event + 1) * ensembles - 1, 0 if only_final else 1 + ensembles
        if not only_final:
            entries += [(event * ensembles + i, 0, -1.0, [9.0]) for i in range(ensembles)]
            entries += [(last, 1 + i, -1.0, [9.0]) for i in range(ensembles)]
        if event == 1:
            entries.append((last, step, impact, [0.5] * 10_000))
        entries += [(last, step, impact, [event, i + 0.0]) for i in range(ensembles)]
        expected += [[0.5] * 10_000 * (event == 1 and not i) + [event, i] for i in range(ensembles)]
    ev, tcounter, b, px = map(ak.Array, zip(*entries * 2, strict=True))
    branches = {"ev": ev, "tcounter": tcounter, "impact_b": b}
    branches |= dict.fromkeys(["px", "py", "pz", "p0"], px)
    path = write(tmp_path / "a.root", {"particles": branches}, basket=4)
    assert values(path, "px") == values(path, "px", cuts=range(60)) == expected * 2


@pytest.mark.parametrize(("headers", "index"), [(True, True), (True, False), (False, True)])
def test_mcdst_whose_time_steps_pile_up(tmp_path, headers, index):
    steps, entries = [[9.0, 9], [8.0, 8, 8], [1.0, 2]], []
    for event in (1, 2):
        for step in range(3):
            numbers = list(range(0 if headers else step, step + 1))
            entry = {"Event.fEventNr": [event] * len(numbers), "Event.fStepNr": numbers}
            px = [x * event for part in steps[: step + 1] for x in part]
            entry |= {f"Particle.fP{axis}": px for axis in "xyz"}
            places = [i for part in steps[: step + 1] for i in range(len(part))]
            entries.append(entry | ({"Particle.fIndex": places} if index else {}))
    branches = {key: [entry[key] for entry in entries] for key in entries[0]}
    path = write(tmp_path / "a.root", {"McDst": branches}, basket=2)
    assert values(path, "px") == values(path, "px", cuts=range(6)) == [[1, 2], [2, 4]]
    if headers and not index:
        path = write(tmp_path / "b.root", {"McDst": {key: x[2::3] for key, x in branches.items()}})
        with pytest.raises(af.InputError, match="several time steps"):
            values(path)


def test_the_cut_for_a_forest_from_miniaod(tmp_path):
    names = ["Pt", "Phi", "DzFirstVtx", "DzErrFirstVtx", "DxyFirstVtx", "DxyErrFirstVtx"]
    path = write(tmp_path / "a.root", {"trackTree": {f"trk{name}": [[1.0]] for name in names}})
    assert "abs(trkDzFirstVtx / trkDzErrFirstVtx) < 3 and abs(trkDxy" in read.resolve(path).cut


@pytest.mark.parametrize("whole", [2**25, 0])
def test_files_with_no_uuid_are_told_apart_by_content(tmp_path, monkeypatch, whole):
    for name, size in {"_WHOLE": whole, "_END": 4096, "_PIECE": 64}.items():
        monkeypatch.setattr(rootfiles, name, size)
    first = write(tmp_path / "a.root", {"t": table(0)}, compression=None, **NO_UUID)
    (tmp_path / "other").mkdir()
    other = write(tmp_path / "other" / "a.root", {"t": table(1)}, compression=None, **NO_UUID)
    copy = shutil.copy(first, tmp_path / "copy.root")
    assert sum(map(len, af.iterate([first, other]))) == 2 * EVENTS
    af.fill([first, other])
    with pytest.warns(af.DataWarning, match="count twice"):
        list(af.iterate([first, copy]))
    with pytest.raises(af.InputError, match="counted twice"):
        af.fill([first, copy])


def test_an_old_job_knows_a_file_with_no_uuid_by_its_name():
    old = store.Span("/a.root", str(uuid.UUID(int=0)), "t", 0, 5, 10)
    new = old._replace(uuid=f"{rootfiles.DIGEST}12ab", start=5, stop=10)
    for first, second in ((old, new), (new, old)):
        assert not store.Ledger([first, second]).gaps()
        assert store.Ledger([first]).overlaps([second._replace(start=0, stop=10)])


def test_a_server_without_ranges_is_named(tmp_path):
    pytest.importorskip("aiohttp")
    write(tmp_path / "a.root", {"t": ROWS})
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            for opening in (af.iterate, af.load):
                with pytest.raises(af.InputError, match="does not honour HTTP range requests"):
                    opening(f"http://127.0.0.1:{server.server_port}/a.root")
        finally:
            server.shutdown()
