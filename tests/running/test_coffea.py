"""A user's own processor and the ready-made one, under each of coffea's executors."""

import importlib
import shutil
import sys

import awkward as ak
import hist
import numpy as np
import pytest
import uproot

pytest.importorskip("coffea")

from analyses import write_tree
from coffea import processor
from coffea.nanoevents import BaseSchema, NanoEventsFactory, PFNanoAODSchema, PHYSLITESchema
from running.samples import CONFIG, assert_same, one_fill

import anisoflow as af
from anisoflow import store
from anisoflow.coffea import FlowProcessor


def own_processor(columns):
    # Defined here so that it is pickled by value: the workers cannot import this module.
    class Own(processor.ProcessorABC):
        def process(self, events):
            tracks, reference = columns(events)
            flow = af.Cumulants(hist.axis.Regular(4, 0, 2, name="pt"))
            return {events.metadata["dataset"]: flow.fill(tracks, reference=reference)}

        def postprocess(self, accumulator):
            return accumulator

    return Own()


def run(instance, files, executor=None, *, tree="events", schema=BaseSchema, chunksize=150):
    runner = processor.Runner(
        executor or processor.IterativeExecutor(status=False),
        schema=schema,
        chunksize=chunksize,
        savemetrics=True,
        metadata_cache={},
    )
    fileset = {"data": {"files": dict.fromkeys(map(str, files), tree)}}
    output, metrics = runner(fileset, processor_instance=instance)
    return output["data"], {column.partition("-")[0] for column in metrics["columns"]}


@pytest.fixture(scope="module")
def processes():
    """One pool for all the tests: coffea would start its own twice in each run."""
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(params=["iterative", "futures", "dask"])
def executor(request):
    if request.param == "dask":
        return processor.DaskExecutor(client=request.getfixturevalue("cluster"), status=False)
    if request.param == "futures":
        return processor.FuturesExecutor(pool=request.getfixturevalue("processes"), status=False)
    return processor.IterativeExecutor(status=False)


def test_an_own_processor_equals_one_fill(sample, executor):
    def columns(events):
        tracks = ak.zip({name: events[name] for name in ("pt", "phi", "eta", "charge")})
        return tracks, tracks.pt > 0.2

    flow, _ = run(own_processor(columns), sample.files, executor)
    assert_same(flow, sample.truth)


def test_the_ready_made_processor_equals_one_fill(sample, executor):
    output, _ = run(FlowProcessor(sample.toml), sample.files, executor)
    assert_same(output.accumulator(), sample.truth)


def test_its_ledger_and_settings_are_those_of_the_command_line(sample):
    output, _ = run(FlowProcessor(CONFIG), sample.files[1:])
    output.save("coffea.root")
    af.fill(sample.files[0], CONFIG, output="rest.root")
    store.write_job("all.root", store.merge_jobs(["coffea.root", "rest.root"]))
    assert_same(af.load("all.root"), sample.truth)
    with pytest.raises(af.InputError, match=r"twice.*b.root"):
        output.accumulator() + af.fill(sample.files[1], CONFIG)
    with pytest.raises(af.InputError, match=r"twice.*copy.root"):
        run(FlowProcessor(CONFIG), [sample.files[1], shutil.copy(sample.files[1], "copy.root")])


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_its_results_follow_the_configuration(sample):
    output, _ = run(FlowProcessor(CONFIG | {"results": {"acceptance": "uniform"}}), sample.files)
    returned = output.results("flow.root")
    expected = sample.truth.vn(2, order=4, acceptance="uniform").value
    for results in returned, af.load_results("flow.root"):
        np.testing.assert_allclose(results["v2_4"].values(), expected, rtol=1e-9)


def chunk(file, stop, tree="events", schema=BaseSchema, mode="virtual"):
    metadata = {"dataset": "", "filename": str(file), "fileuuid": "", "treename": tree}
    metadata |= {"entrystart": 0, "entrystop": stop}
    return NanoEventsFactory.from_root(
        {str(file): tree}, schemaclass=schema, metadata=metadata, entry_stop=stop, mode=mode
    ).events()


def with_fields(events, **fields):
    for name, values in fields.items():
        events[name] = values
    return events


def each_field(events, change):
    return with_fields(events, **{name: change(events[name]) for name in COLUMNS})


COLUMNS = ("pt", "phi", "eta", "charge")
CHANGES = {
    "event mask": lambda e: e[ak.num(e.pt) > 60],
    "hidden events": lambda e: ak.mask(e, ak.num(e.pt) > 60),
    "slice": lambda e: e[20:150],
    "repeated events": lambda e: e[np.arange(len(e)) // 2],
    "reordered": lambda e: e[::-1],
    "track mask": lambda e: each_field(e, lambda c, keep=e.eta > -0.5: c[keep]),
    "hidden tracks": lambda e: with_fields(e, phi=ak.mask(e.phi, e.eta > -0.5)),
    "replaced": lambda e: with_fields(e, pt=e.pt * 1.5),
    "swapped": lambda e: with_fields(e, phi=e.pt, pt=e.phi),
}


@pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")
@pytest.mark.parametrize(
    ("change", "mode"), [*((c, "virtual") for c in CHANGES), ("replaced", "eager")]
)
def test_changes_to_the_events_count(sample, change, mode):
    events = CHANGES[change](chunk(sample.files[2], 170, mode=mode))
    output = FlowProcessor(CONFIG).process(events)[""]
    tracks = ak.zip({name: events[name] for name in COLUMNS})
    tracks = ak.drop_none(ak.drop_none(tracks, axis=0))
    tracks = tracks[~ak.is_none(tracks.phi, axis=1)]
    truth = one_fill(ak.zip({name: ak.drop_none(tracks[name]) for name in COLUMNS}))
    assert_same(output.accumulator(), truth)
    output.save("changed.root")
    af.fill(sample.files[1], CONFIG, output="plain.root")
    with pytest.raises(af.InputError, match="changed_in_coffea"):
        store.merge_jobs(["changed.root", "plain.root"])


def test_added_fields_can_be_named(sample):
    events = chunk(sample.files[2], 170)
    with_fields(events, twice=2 * events.pt, good=events.eta > 0, big=ak.num(events.pt) > 50)
    cuts = {"reference": "pt > 0.2", "tracks": "good", "events": "big"}
    output = FlowProcessor(CONFIG | {"input": {"pt": "twice"}, "cuts": cuts}).process(events)[""]
    tracks = ak.zip({"pt": events.twice, "phi": events.phi})[events.good][events.big]
    assert_same(output.accumulator(), one_fill(tracks))
    assert FlowProcessor(CONFIG).process(events[:0])[""].accumulator().events == 0
    # Fields that the analysis does not use change nothing.
    assert not FlowProcessor(CONFIG).process(events)[""]._changed


def test_changes_that_cannot_be_followed_are_refused(sample):
    events = chunk(sample.files[1], 30)
    with pytest.raises(af.InputError, match=r"b.root.*unequal lengths"):
        FlowProcessor().process(with_fields(events, phi=events.phi[events.pt > 0.5]))
    write_tree("xy.root", px=events.pt, py=events.eta)
    events = chunk("xy.root", 30)
    with pytest.raises(af.InputError, match="new field 'pt'"):
        FlowProcessor().process(with_fields(events, pt=events.px))
    write_tree("flat.root", phi=np.linspace(0, 3, 40), event=np.arange(40) // 10)
    flat, rows = FlowProcessor({"input": {"event_number": "event"}}), chunk("flat.root", 40)
    assert flat.process(with_fields(rows, other=rows.phi))[""].accumulator().events == 4
    with pytest.raises(af.InputError, match="not simply one event"):
        flat.process(rows[::-1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning:coffea.nanoevents.schemas.nanoaod")
def test_a_mask_on_a_collection_of_nanoaod(data):
    events = chunk(data / "pfnano.root", 10, "Events", PFNanoAODSchema)
    assert not FlowProcessor().process(events)[""]._changed
    events["PFCands"] = events.PFCands[events.PFCands.charge != 0]
    flow = FlowProcessor().process(events)[""].accumulator()
    assert (flow.events, flow.tracks) == (10, 8053)
    assert flow.cn(2, 2, acceptance="uniform").value == pytest.approx(4.399611e-3, rel=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:coffea.nanoevents.schemas.nanoaod")
def test_pfnano_with_coffeas_own_schema(data):
    where = {"files": [data / "pfnano.root"], "tree": "Events", "schema": PFNanoAODSchema}
    own = own_processor(lambda events: (events.PFCands, events.PFCands.charge != 0))
    flow, branches = run(own, chunksize=4, **where)
    assert branches == {"nPFCands", "PFCands_phi", "PFCands_pt", "PFCands_charge"}
    output, _ = run(FlowProcessor({"cuts": {"reference": "charge != 0"}}), chunksize=4, **where)
    for sums in flow, output.accumulator():
        assert (sums.events, sums.tracks) == (10, 8053)
        found = [sums.cn(2, order, acceptance="uniform").value for order in (2, 4)]
        assert found == pytest.approx([4.399611e-3, -2.265681e-5], rel=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_schema_that_renames_branches(data):
    file = data / "physlite.root"
    with uproot.open(file) as opened:
        entries = opened["CollectionTree"].num_entries
    events = chunk(file, entries, "CollectionTree", PHYSLITESchema)
    with_fields(events, unused=np.arange(entries))
    assert FlowProcessor().process(events)[""].accumulator().tracks == 1292
    with pytest.raises(af.InputError, match="BaseSchema"):
        FlowProcessor().process(events[::-1])


def test_chunks_of_a_track_table_cover_its_table_of_events(data):
    file = data / "alice_AO2D_upc_derived.root"
    config = {"input": {"tree": "DF_*/O2udtrack"}}
    whole = af.fill(file, config)
    span = max(whole._provenance.ledger, key=lambda span: span.total)
    output, _ = run(FlowProcessor(config), [file], tree=span.tree, chunksize=20)
    one = af.fill(f"{file}:{span.tree}")
    assert (output.accumulator().events, output.accumulator().tracks) == (span.total, one.tracks)


def test_without_coffea_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "coffea.processor", None)
    monkeypatch.delitem(sys.modules, "anisoflow.coffea")
    with pytest.raises(af.InputError, match=r"\[coffea\] extra"):
        importlib.import_module("anisoflow.coffea")
