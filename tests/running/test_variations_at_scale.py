"""Variations through checkpoints, hadd and coffea, against one plain run."""

import numpy as np
import pytest
from running.samples import CONFIG
from store.test_hadd import hadd

import anisoflow as af
from anisoflow import read, store
from anisoflow.analysis.running import fill_files
from anisoflow.analysis.sections import read_configuration

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning")

# Only the variation reads the charge.
VARIED = CONFIG | {"variations": {"plus": {"cuts": {"tracks": "charge > 0"}}}}


def assert_same_variation(job, files):
    found = af.load(job, variation="plus").dn(2) - af.load(job).dn(2)
    af.fill(files, VARIED, output="whole.root")
    expected = af.load("whole.root", variation="plus").dn(2) - af.load("whole.root").dn(2)
    assert (expected.error > 0).all()
    np.testing.assert_allclose([found.value, found.error], [expected.value, expected.error])


def test_a_checkpoint_holds_the_variations(sample, monkeypatch):
    monkeypatch.setattr("anisoflow.analysis.running.checkpoint._LARGEST_SHARE_OF_TIME", 1e9)

    def progress(done, _):
        if done > 400:
            raise KeyboardInterrupt

    inputs = read.expand(sample.files)
    analysis = read_configuration(VARIED)[0].resolved(inputs)
    with pytest.raises(KeyboardInterrupt):
        fill_files(inputs, analysis, checkpoint="saved", checkpoint_every=0, progress=progress)
    assert store.read_job("saved").ledger.entries == 430
    with pytest.raises(af.InputError, match="the variations are plus in one and not set"):
        af.fill(sample.files, CONFIG, checkpoint="saved", resume=True)
    af.fill(sample.files, VARIED, checkpoint="saved", resume=True, output="job.root")
    assert_same_variation("job.root", sample.files)


@pytest.mark.root
def test_hadd_adds_the_variations(sample):
    respelt = CONFIG | {"variations": {"plus": {"cuts": {"tracks": ["0<charge"]}}}}
    for shard, config in enumerate([VARIED, respelt]):
        af.fill(sample.files, config, shard=(shard, 2), output=f"{shard}.root")
    assert_same_variation(hadd("job.root", "0.root", "1.root"), sample.files)


@pytest.mark.parametrize("changed", [False, True])
def test_coffea_fills_the_variations(sample, changed):
    pytest.importorskip("coffea")
    from running.test_coffea import run

    from anisoflow.coffea import FlowProcessor

    class Flipping(FlowProcessor):
        def process(self, events):
            events["charge"] = -events.charge
            return super().process(events)

    minus = CONFIG | {"variations": {"plus": {"cuts": {"tracks": "charge < 0"}}}}
    output, _ = run(Flipping(minus) if changed else FlowProcessor(VARIED), sample.files)
    output.save("job.root")
    assert_same_variation("job.root", sample.files)
    varied = output.results()["v2_2"].metadata["variations"]["plus"]
    assert varied["value"] == output.accumulator(variation="plus").vn(2).value
