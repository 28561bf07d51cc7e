"""A user's own processor and the ready-made one, under each of coffea's executors."""

import importlib
import shutil
import sys

import awkward as ak
import hist
import numpy as np
import pytest

pytest.importorskip("coffea")

from coffea import processor
from coffea.nanoevents import BaseSchema, NanoEventsFactory, PFNanoAODSchema
from running.samples import CONFIG, assert_same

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


def test_a_selection_of_a_chunk_is_refused(sample):
    file = sample.files[1]
    metadata = {"dataset": "", "filename": file, "fileuuid": "", "treename": "events"}
    metadata |= {"entrystart": 0, "entrystop": 30}
    factory = NanoEventsFactory.from_root(
        {file: "events"}, schemaclass=BaseSchema, metadata=metadata
    )
    with pytest.raises(af.InputError, match="a selection"):
        FlowProcessor().process(factory.events()[:10])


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
