"""What users stored with release 0.1 opens whole, and merges with what they make today."""

import importlib
import pickle

import awkward as ak
import numpy as np
import pytest
from analyses import succeeds, summary
from fixtures.cases import ANALYSES, CASES, Chunk, fingerprints
from release.comparison import assert_same_numbers, assert_same_result, assert_same_sums, unpickled

import anisoflow as af
from anisoflow.estimate.uncertainty import Uncertainty
from anisoflow.read import Source
from anisoflow.simulate import Species, ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")

MODULES = """
    cumulants coffea read weights simulate
    methods.correlators methods.event_plane methods.flow_vector methods.interpolated
    methods.lee_yang methods.pairs
    estimate.estimate estimate.uncertainty estimate.advice estimate.flow estimate.acceptance
    store.job analysis.choices analysis.config analysis.binning analysis.cuts analysis.methods
    read.source simulate.model simulate.species
    weights.efficiency weights.flow weights.optimal weights.phi weights.table cli
"""


@pytest.fixture(autouse=True)
def _keep_the_bias_of_fine_bins(monkeypatch):
    """The release's mean over fine bins kept their bias of order 1/N, and had too large an error.

    Just that correction is turned off here. tests/physics/test_classes.py tests it.
    """
    corrected = Uncertainty.without_bias
    monkeypatch.setattr(Uncertainty, "without_bias", lambda self, at: corrected(self, at & False))


def needs_extras(name):
    if "correction =" in ANALYSES[name]:
        pytest.importorskip("correctionlib")


def assert_same_job(path, name, frozen):
    old = frozen / f"{name}.job.root"
    for label, fields in unpickled(frozen / f"{name}.fields.pkl").items():
        assert_same_sums(af.load(path, label), af.load(old, label), fields, f"{name}, {label}")
    assert fingerprints(path) == fingerprints(old), "hadd would not add this job to the release's"


@pytest.mark.parametrize("module", MODULES.split())
def test_modules_that_programs_and_pickles_name_stay(module):
    if module == "coffea":
        pytest.importorskip("coffea")
    assert importlib.import_module(f"anisoflow.{module}")


@pytest.mark.parametrize("name", ANALYSES)
def test_a_job_is_the_releases_and_merges_with_it(name, frozen, tmp_path):
    needs_extras(name)
    old, new, both = frozen / f"{name}.job.root", tmp_path / "new.root", tmp_path / "both.root"
    succeeds("fill", frozen / "events.root", "-c", frozen / f"{name}.toml", "-o", new)
    assert_same_job(new, name, frozen)
    succeeds("merge", old, new, "-o", both)
    assert af.load(both).events == 2 * af.load(old).events > 0


@pytest.mark.parametrize("name", ANALYSES)
def test_an_old_job_gives_its_old_result_file(name, frozen, tmp_path):
    needs_extras(name)
    job, new = frozen / f"{name}.job.root", tmp_path / "new.root"
    succeeds("results", job, "-c", frozen / f"{name}.toml", "-o", new)
    found = af.load_results(new)
    for key, wanted in af.load_results(frozen / f"{name}.results.root").items():
        assert found[key].axes == wanted.axes, key
        pairs = ([h.values(), np.sqrt(h.variances())] for h in (found[key], wanted))
        assert_same_result(*map(np.array, pairs), f"{name}: {key}", "acceptance" in ANALYSES[name])


@pytest.mark.parametrize("name", ANALYSES)
def test_a_pickled_analysis_fills_the_same_job(name, frozen, tmp_path):
    pytest.importorskip("coffea")
    needs_extras(name)
    processor = unpickled(frozen / f"{name}.processor.pkl")
    output = processor.process(Chunk(frozen / "events.root"))["all"]
    output.save(tmp_path / "job.root")
    assert_same_job(tmp_path / "job.root", name, frozen)
    wanted = af.load_results(frozen / f"{name}.results.root")["v2_2"]
    assert_same_numbers(output.results()["v2_2"].values(), wanted.values(), name)


def test_the_releases_events_are_not_corrected_where_it_had_no_sums_for_that(frozen, tmp_path):
    old, new = frozen / "methods.job.root", tmp_path / "new.root"
    succeeds("fill", frozen / "events.root", "-c", frozen / "methods.toml", "-o", new)
    lacking = {"[methods.gap]", "[methods.event_plane]", "[methods.correlators]"}
    for jobs, wanted in (([new], set()), ([old, new], lacking), ([new, old], lacking)):
        warnings = summary("results", *jobs, "--acceptance", "correct")["warnings"]
        assert {line.split()[0] for line in warnings if "older anisoflow" in line} == wanted


def test_pickled_analysis_and_choices(frozen):
    analysis, choices = unpickled(frozen / "described.configuration.pkl")
    assert analysis.settings()["accumulators"]["cumulants"]["subsamples"] == 3
    assert choices.rebin == {"pt": 2}
    assert choices.acceptance.poi == af.Acceptance.from_coefficients([0.02, 0.03 - 0.01j])


def test_a_pickled_output_adds_to_a_new_one(frozen):
    pytest.importorskip("coffea")
    from anisoflow.coffea import FlowProcessor

    old = unpickled(frozen / "output.pkl")
    new = FlowProcessor(frozen / "defaults.toml").process(Chunk(frozen / "events.root"))["all"]
    assert (old + new).accumulator().events == 2 * old.accumulator().events > 0
    assert_same_numbers((new + old).results()["v2_4"].values(), old.results()["v2_4"].values(), "")


def test_a_pickled_job_adds_to_a_new_one(frozen, tmp_path):
    from anisoflow.store import read_job

    af.fill(frozen / "events.root", frozen / "defaults.toml", output=tmp_path / "new.root")
    total = unpickled(frozen / "job.pkl") + read_job(tmp_path / "new.root")
    assert total.ledger.entries == 2 * len(Chunk(""))


def test_pickled_estimates_keep_their_numbers_and_correlations(frozen):
    old = {}
    for name, (pickled, value, error) in unpickled(frozen / "estimates.pkl").items():
        old[name] = estimate = pickle.loads(pickled)
        assert_same_numbers([estimate.value, estimate.error], np.array([value, error]), name)
        assert estimate.title in repr(estimate)
    flow = CASES["axes-centrality-masks-efficiency"].filled()
    new = {
        "vn": flow.vn(2, 4),
        "analytic": flow.vn(2, 4, errors="analytic"),
        "differential": flow.vn_differential(2, 4),
    }
    for name, estimate in new.items():
        if name != "analytic":  # Those are correlated only if their sums agree to the last bit.
            assert np.all((old[name] - estimate).error < 1e-6 * estimate.error), name
        ends = np.array(estimate.interval())
        if name == "differential":  # The release's is symmetric, however noisy the reference.
            ends = np.array([estimate.value - estimate.error, estimate.value + estimate.error])
        assert_same_numbers(old[name].interval(), ends, name)
        classes = (
            e.combine(centrality=[0, 100], average="cumulant") for e in (old[name], estimate)
        )
        assert_same_numbers(*(wide.value for wide in classes), name)
    assert_same_numbers(old["vn"].advice.chi, flow.advice(2).chi, "advice")


def test_other_pickles(frozen):
    poi = af.Acceptance.from_coefficients([0.1, 0.2j])
    acceptance = unpickled(frozen / "acceptance.pkl")
    wanted = af.Acceptance.from_windows([(0, 2), (3, 6)]).coefficients(8)
    assert (acceptance.coefficients(8), acceptance.poi) == (pytest.approx(wanted), poi)

    source = Source(tree="events", phi="phi", pt="2 * pt", track_columns={"w": "efficiency"})
    assert unpickled(frozen / "source.pkl") == source
    assert unpickled(frozen / "species.pkl") == Species(multiplicity=30, v2=0.1, pdg=321)

    toy = ToyModel(50, v2=0.1, second={"multiplicity": 10}, fluctuations={2: 0.02})
    # The pickle holds a temperature that was solved for, to the last bits of another SciPy.
    assert ak.almost_equal(unpickled(frozen / "toy.pkl").sample(5), toy.sample(5), rtol=1e-12)
