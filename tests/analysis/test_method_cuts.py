"""``reference`` and ``poi`` in the table of one method."""

import re
import tomllib

import numpy as np
import pytest
from analyses import refusal, succeeds, two_particle

import anisoflow as af
from anisoflow.analysis.sections import read_configuration
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning")

LOW = {"max_order": 2, "max_differential_order": 2}
BASE = {
    "regions": {"A": "eta < -0.5", "C": "eta > 0.5"},
    "cuts": {"events": "vz < 10", "reference": "pt > 0.3"},
    "axes": {"pt": {"edges": [0, 20]}},
    "flow": LOW | {"subsamples": 8},
}
OWN = {"reference": "A", "poi": ["C", "nhits > 15"]}


def filled(events, path, config):
    af.fill(events, config, output=path)
    return lambda label, **more: af.load(path, label, **more)


def events_by_subsample(sums):
    return sums._sums["events"].view()[sums._event_cell.starts["events"]]


def test_the_cuts_apply_on_top_and_to_that_method_alone(events, branches):
    results = af.run(
        events,
        BASE
        | {"methods": {"own": {"method": "cumulants", **LOW, **OWN}}}
        | {"results": {"acceptance": "uniform"}},
    )
    phi, pt, eta, nhits = (branches[n][branches["vz"] < 10] for n in ("phi", "pt", "eta", "nhits"))
    reference, poi = (pt > 0.3) & (eta < -0.5), (eta > 0.5) & (nhits > 15)
    for name, expected in {
        "c2_2": two_particle(phi, pt > 0.3),
        "own_c2_2": two_particle(phi, reference),
        "own_d2_2_pt": two_particle(phi, reference, poi),
    }.items():
        assert results[name].values()[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["flow_vector", "lee_yang", "pairs", "event_plane"])
def test_a_method_gives_what_it_would_with_the_same_in_cuts(tmp_path, method):
    ToyModel(300, v2=0.25).write(path := tmp_path / "toy.root", events=150, seed=1)
    own = {"cuts": {"reference": "pt > 0.3"}, "methods": {method: {"reference": "A"}}}
    whole = {"cuts": {"reference": ["pt > 0.3", "A"]}, "methods": {method: {}}}
    own, whole = af.run(path, BASE | own), af.run(path, BASE | whole)
    names = [name for name in whole if name.startswith(method)]
    assert any(np.isfinite(whole[name].values()).any() for name in names)
    for name in names:
        np.testing.assert_allclose(own[name].values(), whole[name].values(), rtol=1e-6)


def test_events_keep_their_subsample_and_their_bin_of_multiplicity(events, tmp_path):
    config = BASE | {
        "event_axes": {"multiplicity": {"edges": [0, 30, 45, 100]}},
        "methods": {"own": {"method": "cumulants", **LOW, **OWN}},
        "variations": {"tight": {"cuts": {"tracks": "nhits > 11"}}},
    }
    load = filled(events, tmp_path / "job.root", config)
    main = events_by_subsample(load("cumulants"))
    assert main.all()
    np.testing.assert_array_equal(events_by_subsample(load("own")), main)
    varied = events_by_subsample(load("own", variation="tight"))
    np.testing.assert_array_equal(varied.sum(axis=0), main.sum(axis=0))


def test_poi_selects_candidates(tmp_path):
    model = ToyModel(20, v2=0.2, decays={})
    model.write(path := tmp_path / "toy.root", events=200, seed=1)
    table = {name: f"cand_{name}" for name in ("phi", "pt", "eta")}
    table["daughters"] = ["cand_d1", "cand_d2"]
    base = BASE | {"cuts": {}, "candidates": table}
    own = {"method": "cumulants", **LOW, "reference": "eta < 0.5", "poi": "eta > 0"}
    mine = af.run(path, base | {"methods": {"own": own}})
    cuts = {"cuts": {"reference": "eta < 0.5"}, "candidates": table | {"cuts": "eta > 0"}}
    expected = af.run(path, base | cuts)["d2_2_pt"].values()
    np.testing.assert_allclose(mine["own_d2_2_pt"].values(), expected, rtol=1e-9)
    assert abs(mine["d2_2_pt"].values() / expected - 1) > 0.01


def test_jobs_merge_only_with_the_same_cuts(events, tmp_path):
    for shard, text in enumerate(["eta < 0", "eta < 1"]):
        (config := tmp_path / "a.toml").write_text(f'[methods.pairs]\nreference = "{text}"\n')
        succeeds(
            "fill", events, "-c", config, "--shard", f"{shard}/2", "-o", tmp_path / f"{shard}.root"
        )
    message = refusal("merge", tmp_path / "0.root", tmp_path / "1.root", "-o", tmp_path / "m.root")
    assert "pairs.cuts.reference" in message


def test_mistakes(events):
    with pytest.raises(af.InputError, match=r"methods.own.*poi.*no differential"):
        af.run(
            events, BASE | {"methods": {"own": {"method": "pairs", "differential": False, **OWN}}}
        )
    with pytest.warns(af.DataWarning, match=r"\[methods.pairs\] has no reference tracks"):
        af.run(events, BASE | {"methods": {"pairs": {"reference": "eta > 5"}}})


@pytest.mark.parametrize(
    ("place", "table"),
    [
        ("[cuts] reference", 'cuts.reference = "NAME"'),
        ("[flow] subevents", 'flow.subevents = ["NAME", "eta < 0"]'),
        ("[methods.pairs] poi", 'methods.pairs.poi = "NAME"'),
        ("[event_axes.q] shape_of", 'event_axes.q = {shape_of="NAME", harmonic=2, edges=[0, 100]}'),
    ],
)
def test_a_mistyped_region_is_pointed_at(place, table):
    def read(name):
        text = f'regions.forward = "eta > 0"\n{table.replace("NAME", name)}'
        return read_configuration(tomllib.loads(text))

    with pytest.raises(af.InputError, match=rf"{re.escape(place)}.*Did you mean 'forward'"):
        read("forwrd")
    assert "`forwrd`" in read("`forwrd`")[0].expressions
