"""However the candidates are stored, a configuration fills what a fill in Python does."""

import contextlib
import io
import traceback

import awkward as ak
import hist
import numpy as np
import pytest
import uproot

import anisoflow as af
from anisoflow import read
from anisoflow.analysis.filler import Filler
from anisoflow.analysis.sections import read_configuration
from anisoflow.cli import main
from anisoflow.loading import accumulator_of
from anisoflow.read import second_collection
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings(
    "ignore::anisoflow.StatisticsWarning", "ignore::anisoflow.AcceptanceWarning"
)

EVENTS = ToyModel((5, 20), v2=0.2, decays={}).sample(120, seed=1)
TRACKS = {name: EVENTS.tracks[name] for name in ("phi", "pt", "eta")}
CANDIDATES = {f"c_{n}": EVENTS.candidates[n] for n in ("phi", "pt", "eta", "mass", "d1", "d2")}
CANDIDATES["c_dca"] = abs(np.sin(100 * EVENTS.candidates.pt))
VZ = {"vz": np.linspace(-10, 10, len(EVENTS))}
TABLE = {
    **{name: f"c_{name}" for name in ("phi", "pt", "eta", "mass", "dca")},
    "daughters": ["c_d1", "c_d2"],
    "cuts": ["dca < 0.9", "hard > 2"],
    "weight": "1 + c_pt",
}
CONFIG = {
    "input": {"tree": "T", "phi": "phi", "event_columns": {"hard": "sum(pt > 0.3)"}},
    "cuts": {"events": "vz < 7", "tracks": "pt > 0.2"},
    "axes": {"mass": {"bins": 4, "range": [0.99, 1.07]}},
    "flow": {"eta_gap": 0.1},
    "candidates": TABLE,
}


def configured(input=(), candidates=(), **more):
    tables = {"input": CONFIG["input"] | dict(input), "candidates": TABLE | dict(candidates)}
    return CONFIG | tables | more


def written(path, **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            types = {key: ak.Array(values).type.content for key, values in columns.items()}
            file.mktree(name, types).extend(columns)
    return path


def flat(columns, index):
    """One row for each item, last event first."""
    owner = ak.broadcast_arrays(np.arange(len(EVENTS)), next(iter(columns.values())))[0]
    return {name: ak.flatten(values[::-1]) for name, values in (columns | {index: owner}).items()}


def expected(chosen=True, kept=True):
    events = EVENTS[(VZ["vz"] < 7) & chosen]
    tracks, candidates = events.tracks, events.candidates
    kept = kept if kept is True else tracks.eta > -0.5
    hard = ak.sum((tracks.pt > 0.3) & kept, axis=1)
    return af.Cumulants(hist.axis.Regular(4, 0.99, 1.07, name="mass"), eta_gap=0.1).fill(
        tracks,
        reference=(tracks.pt > 0.2) & kept,
        candidates=candidates,
        daughters=[candidates.d1, candidates.d2],
        poi=(abs(np.sin(100 * candidates.pt)) < 0.9) & (hard > 2),
        candidate_weight=1 + candidates.pt,
    )


def assert_same(found, wanted):
    assert wanted._sample().particles.min() > 5
    for name in ("events", "tracks"):
        np.testing.assert_allclose(*(s._sums[name].view() for s in (found, wanted)), atol=1e-8)


def stored_as(shape):
    """The trees, and the keys of [input] and [candidates] that read them."""
    indexed = {"event_index": "event", "event_trees": ["E"]}
    of_table = {"tree": "C", "event_index": "collision"}
    counts = ak.to_numpy(ak.num(EVENTS.tracks))
    first_row = counts.sum() - np.cumsum(counts)
    in_table = CANDIDATES | {name: CANDIDATES[name] + first_row for name in ("c_d1", "c_d2")}
    numbers = {"run": np.arange(len(EVENTS)) % 2, "number": np.arange(len(EVENTS)) // 2}
    spread = {k: ak.broadcast_arrays(x, TRACKS["pt"])[0] for k, x in (VZ | numbers).items()}
    as_floats = {k: ak.broadcast_arrays(1.0 * x, CANDIDATES["c_pt"])[0] for k, x in numbers.items()}
    by_number = {"event_number": ["run", "number"]}
    return {
        "numbered rows": (
            {"T": flat(TRACKS | spread, "event"), "C": flat(in_table | as_floats, "collision")},
            by_number,
            {"tree": "C", "daughters_in": "table"},
        ),
        "numbered under another name": (
            {"T": flat(TRACKS | spread, "event"), "C": CANDIDATES | {"id": np.arange(len(EVENTS))}},
            {"event_number": "event", "gather": True},
            {"tree": "C", "event_number": "id"},
        ),
        "numbered arrays": (
            {"T": TRACKS | VZ | numbers, "C": flat(CANDIDATES | as_floats, "collision")},
            {"event_columns": CONFIG["input"]["event_columns"] | {"run": "run"}},
            {"tree": "C"} | by_number,
        ),
        "same tree": ({"T": TRACKS | VZ | CANDIDATES}, {}, {}),
        "friend": ({"T": TRACKS | VZ, "C": CANDIDATES}, {"friends": ["C"]}, {}),
        "aligned": ({"T": TRACKS | VZ, "C": CANDIDATES}, {}, {"tree": "C"}),
        "indexed": ({"T": TRACKS | VZ, "C": flat(CANDIDATES, "collision")}, {}, of_table),
        "with the events": ({"T": flat(TRACKS, "event"), "E": VZ | CANDIDATES}, indexed, {}),
        "three tables": (
            {"T": flat(TRACKS, "event"), "E": VZ, "C": flat(in_table, "collision")},
            indexed,
            of_table | {"daughters_in": "table"},
        ),
    }[shape]


@pytest.mark.parametrize("keep", [None, "eta > -0.5"])
@pytest.mark.parametrize(
    "shape",
    [
        *("same tree", "friend", "aligned", "indexed", "with the events", "three tables"),
        *("numbered rows", "numbered under another name", "numbered arrays"),
    ],
)
def test_every_shape_fills_alike_wherever_it_is_cut(tmp_path, monkeypatch, shape, keep):
    trees, given, table = stored_as(shape)
    path = written(tmp_path / "a.root", **trees)
    analysis, _ = read_configuration(configured(given | {"keep": keep}, table))
    analysis = analysis.resolved(read.expand(path))
    monkeypatch.setattr(second_collection, "CHUNK_SIZE", 31)
    filler, (extent,) = Filler(analysis), read.survey(path, analysis.source)
    for ends in ((0, 47), (47, extent.entries)):
        for chunk in read.chunks(extent, analysis.source, *ends, chunk_size=250):
            filler.fill(chunk)
    found = accumulator_of(filler.job(), "cumulants")
    assert_same(found, expected(kept=keep or True))


@pytest.fixture
def path(tmp_path):
    return written(tmp_path / "a.root", T=TRACKS | VZ | CANDIDATES, C={"x": np.arange(3)})


def test_jobs_merge_only_with_the_same_candidates(path, tmp_path, capsys):
    other = written(tmp_path / "b.root", T=TRACKS | VZ | CANDIDATES)
    jobs = [str(tmp_path / f"job{i}.root") for i in range(4)]
    af.fill(path, CONFIG, output=jobs[0])
    af.fill(other, configured(candidates={"cuts": "hard > 2 and dca<0.9"}), output=jobs[1])
    af.fill(other, configured(candidates={"daughters": []}), output=jobs[2])
    assert main(["merge", jobs[0], jobs[1], "-o", jobs[3]]) == 0
    assert_same(af.load(jobs[3]), expected() + expected())
    assert main(["merge", jobs[0], jobs[2], "-o", str(tmp_path / "no.root")]) != 0
    assert "candidates.daughters" in capsys.readouterr().err


def test_a_variation_may_change_the_candidates(path):
    looser = {"candidates": {"cuts": "hard > 2"}}
    results = af.run(path, configured(variations={"loose": looser}))
    alone = af.run(path, configured(candidates=looser["candidates"]))
    varied = results["d2_2_mass"].metadata["variations"]["loose"]["value"]
    np.testing.assert_allclose(varied, alone["d2_2_mass"].values())
    assert not np.allclose(varied, results["d2_2_mass"].values())
    assert results["cutflow_candidates"].values()[0] == ak.sum(ak.num(EVENTS.candidates))


def test_a_region_needs_its_columns_only_where_it_is_used(path):
    regions = {"near": "dca < 0.5", "C": "eta > 0"}
    methods = {"correlators": {"correlators": {"two": "near{2'} C{-2}"}}}
    found = af.run(path, configured(regions=regions, methods=methods))["correlators_two_mass"]
    methods = {"correlators": {"correlators": {"two": "{2'} C{-2}"}}}
    cut = {"cuts": ["dca < 0.5", "hard > 2"]}
    wanted = af.run(path, configured(candidates=cut, regions=regions, methods=methods))
    np.testing.assert_allclose(found.values(), wanted["correlators_two_mass"].values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"candidates": {"cut": "dca < 1"}}, "Unknown key 'cut'.*cuts"),
        ({"candidates": {"weight": None, "wieght": "c_pt"}}, "Did you mean the key 'weight'"),
        ({"candidates": {"rapdity": "c_eta"}}, "Did you mean the key 'rapidity'"),
        ({"candidates": {"phi": None}}, "needs their azimuth"),
        ({"candidates": {"eta": None}}, "eta is not known for the candidates"),
        ({"candidates": {"mass": "c_mas"}}, "candidates.*no branch 'c_mas'.*c_mass"),
        ({"candidates": {"pt": "pt"}}, "unequal lengths"),
        ({"candidates": {"daughters": ["c_d1 + 20"]}}, "daughters: .* A daughter is a row"),
        ({"candidates": {"daughters_in": "table"}}, "the tracks are arrays"),
        ({"candidates": {"tree": "C", "phi": "x"}}, "set tree, and event_index"),
        ({"candidates": {"event_number": "vz"}}, "a tree of their own"),
        ({"cuts": {"poi": "charge > 0"}}, "charge is not known for the candidates"),
    ],
)
def test_mistakes_are_named(path, change, message):
    with pytest.raises(af.InputError, match=message):
        af.fill(path, configured(**change))


def test_poi_and_subevents_apply_to_the_candidates(path):
    sides = ["eta < -0.05", "eta > 0.05"]
    cuts = CONFIG["cuts"] | {"poi": "dca < 0.9"}
    config = configured(candidates={"cuts": "hard > 2"}, cuts=cuts, flow={"subevents": sides})
    gap, own = af.Cumulants(eta_gap=0.1), af.Cumulants(eta_gap=0)
    gap.fill(EVENTS.tracks, candidates=EVENTS.candidates)
    own.fill(EVENTS.tracks, candidates=EVENTS.candidates, subevents=sides)
    for pair in ((af.fill(path, config), expected()), (own, gap)):
        np.testing.assert_allclose(*(sums.dn(2).value for sums in pair))


@pytest.mark.filterwarnings("ignore:.*(recurs|again):anisoflow.DataWarning")
@pytest.mark.parametrize("shape", ["numbered rows", "numbered arrays"])
def test_an_event_number_must_name_one_event(tmp_path, shape):
    trees, given, table = stored_as(shape)
    path, by_run = written(tmp_path / "a.root", **trees), {"event_number": "run"}
    with pytest.raises(af.InputError, match="several events have the same run"):
        af.fill(path, configured(by_run if "event_number" in given else {}, table | by_run))
    trees["C"]["number"] = trees["C"]["number"] + 1000
    with pytest.warns(af.DataWarning, match="not among those of the tracks|no tracks of int") as w:
        af.fill(written(tmp_path / "b.root", **trees), configured(given, table))
    assert "not among" in str(w[0].message)


def test_every_file_is_checked_before_any_is_read(path, tmp_path, monkeypatch):
    lacking = {name: values for name, values in CANDIDATES.items() if name != "c_d2"}
    other = written(tmp_path / "other.root", T=TRACKS | VZ | lacking)
    monkeypatch.setattr("anisoflow.analysis.filler.Filler.fill", None)
    with pytest.raises(af.InputError, match=r"other.root.*candidates.*no branch 'c_d2'"):
        af.fill([path, other], CONFIG)


def test_a_tree_of_another_length_is_refused(tmp_path):
    short = {name: values[:-1] for name, values in CANDIDATES.items()}
    path = written(tmp_path / "a.root", T=TRACKS | VZ, C=short)
    with pytest.raises(af.InputError, match="not aligned: they have 120 and 119"):
        af.fill(path, configured(candidates={"tree": "C"}))


def test_rows_of_the_table_and_of_the_event_are_not_confused(tmp_path):
    trees, given, table = stored_as("three tables")
    path = written(tmp_path / "a.root", **trees)
    with pytest.raises(af.InputError, match='set daughters_in = "table"'):
        af.fill(path, configured(given, table | {"daughters_in": None}))
    path = written(tmp_path / "b.root", **trees | {"C": flat(CANDIDATES, "collision")})
    with pytest.warns(af.DataWarning, match="not tracks of their candidate's event"):
        af.fill(path, configured(given, table))


def under_coffea(path, change):
    processor = pytest.importorskip("coffea.processor")
    from coffea.nanoevents import BaseSchema

    from anisoflow.coffea import FlowProcessor

    class Changing(FlowProcessor):
        def process(self, events):
            return super().process(change(events))

    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, chunksize=60)
    with contextlib.redirect_stdout(io.StringIO()):
        outputs = runner({"a": {"files": {str(path): "T"}}}, processor_instance=Changing(CONFIG))
    return outputs["a"].accumulator()


def test_coffea_follows_a_selection_of_events_but_not_of_tracks(path):
    assert_same(under_coffea(path, lambda events: events), expected())
    assert_same(under_coffea(path, lambda e: e[e.vz > -8]), expected(VZ["vz"] > -8))

    def reverse_tracks(events):
        for name in TRACKS:
            events[name] = events[name][:, ::-1]
        return events

    with pytest.raises(Exception, match=r".") as caught:  # coffea wraps it in errors of its own
        under_coffea(path, reverse_tracks)
    assert "daughters may point" in "".join(traceback.format_exception(caught.value))
