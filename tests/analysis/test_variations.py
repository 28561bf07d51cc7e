"""Variations against separate runs, and their errors against the scatter of independent toys."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from analyses import collisions, refusal, succeeds, summary, two_particle, write_tree

import anisoflow as af
from anisoflow import store
from anisoflow.store.results import read_about

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning")

NOMINAL = {
    "cuts": {"events": "abs(vz) < 12", "tracks": "nhits > 12", "reference": "pt > 0.3"},
    "axes": {"pt": {"edges": [0, 1, 4]}},
    "event_axes": {"centrality": {"percentiles_of": "multiplicity", "bins": 60, "range": [0, 60]}},
    "flow": {"max_order": 4, "max_differential_order": 2},
    "weights": {"efficiency": {"expression": "0.9 - 0.3 / (1 + pt)", "holds": "efficiency"}},
    "methods": {"gap": {"method": "cumulants", "eta_gap": 1.0, "max_order": 4}},
    "results": {
        "classes": {"centrality": [0, 50, 100]},
        "average": "sums",
        "derived": {"ratio": "gap_c2_2 / c2_2"},
    },
}
# Each variation, and the tables that a separate run has in place of the nominal ones.
CASES = {
    "tight": (
        {"cuts": {"tracks": "nhits > 18"}},
        {"cuts": NOMINAL["cuts"] | {"tracks": "nhits > 18"}},
    ),
    "loose": (
        {"cuts": {"tracks": "nhits < 35"}},
        {"cuts": NOMINAL["cuts"] | {"tracks": "nhits < 35"}},
    ),
    "wide": (
        {"cuts": {"events": "abs(vz) < 20"}},
        {"cuts": NOMINAL["cuts"] | {"events": "abs(vz) < 20"}},
    ),
    "gap": (
        {"methods": {"gap": {"eta_gap": 2.0}}},
        {"methods": {"gap": NOMINAL["methods"]["gap"] | {"eta_gap": 2.0}}},
    ),
    "unweighted": ({"without": "weights.efficiency"}, {"weights": {}}),
    "estimator": (
        {"event_axes": {"centrality": {"percentiles_of": "b", "most_central": "lowest"}}},
        {
            "event_axes": {
                "centrality": NOMINAL["event_axes"]["centrality"]
                | {"percentiles_of": "b", "most_central": "lowest"}
            }
        },
    ),
    "uniform": (
        {"results": {"acceptance": "uniform"}},
        {"results": NOMINAL["results"] | {"acceptance": "uniform"}},
    ),
}
VARIED = NOMINAL | {"variations": {name: changes for name, (changes, _) in CASES.items()}}
SIMPLE = {"axes": {}, "flow": {"max_order": 2, "max_differential_order": 0}}
TOML = """
[cuts]
tracks = "nhits > 12"

[axes]

[flow]
max_order = 2

[variations.tight]
group = "tracks"
cuts.tracks = ["nhits > 25", "pt > 0.1"]

[variations.loose]
group = "tracks"
cuts.tracks = []

[variations.vertex]
cuts.events = "abs(vz) < 7"
"""


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("analysis.toml").write_text(TOML)


@pytest.fixture(scope="module")
def varied(events):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", af.StatisticsWarning)
        return af.run(events, VARIED)


def numbers(result, variation, key):
    return np.array(result.metadata["variations"][variation][key], float)


def events_by_subsample(flow):
    return flow._sums["events"].view()[flow._event_cell.starts["events"]]


@pytest.mark.parametrize("name", CASES)
def test_a_variation_has_the_values_of_a_separate_run(events, varied, name):
    separate = af.run(events, NOMINAL | CASES[name][1])
    moved = False
    for key in ("c2_2", "c2_4", "v2_2_pt", "gap_v2_2", "mean_pt_pt", "ratio"):
        found = numbers(varied[key], name, "value")
        assert np.isfinite(found).all()
        np.testing.assert_allclose(found, separate[key].values(), rtol=1e-10)
        moved |= not np.allclose(found, varied[key].values(), rtol=1e-6)
    assert moved


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
@pytest.mark.parametrize(("by", "edges"), [("eta", [-3, 0, 3]), ("multiplicity", [0, 30, 60])])
def test_weights_are_shared_only_where_they_are_the_same(events, by, edges):
    loose = {"cuts": {"tracks": "nhits < 35"}}
    varied = {"cuts": {"tracks": "nhits > 15"}, "variations": {"loose": loose}}
    weights = {
        "efficiency": {"expression": "(nhits > 11) * (0.5 + pt / 99)", "holds": "efficiency"},
        "flow": {"v2": "pt"},
    }
    first, second = (
        SIMPLE | {"weights": weights | {"phi": phi}}
        for phi in ({"bins": 8, "axes": {by: {"edges": edges}}}, {"file": "first.root"})
    )
    af.fill(events, first | varied, output="job.root")
    succeeds("results", "job.root", "--variation", "loose", "-o", "first.root")
    counts = af.run(events, first | loose)["phi_counts"]
    np.testing.assert_allclose(
        af.load_results("first.root")["phi_counts"].values(), counts.values()
    )

    with pytest.warns(af.DataWarning, match=r"\[variations.loose\]: .*efficiency"):
        found = af.run(events, second | varied)["c2_2"]
    separate = af.run(events, second | loose)["c2_2"]
    assert numbers(found, "loose", "value") == pytest.approx(separate.values()[0], rel=1e-12)


def test_other_events_of_the_same_number_are_not_taken_for_the_nominal_ones():
    branches = collisions(40)
    file = write_tree("in.root", **branches | {"number": np.arange(40)})
    variations = {"odd": {"cuts": {"events": "number >= 20"}}}
    config = SIMPLE | {"cuts": {"events": "number < 20"}, "variations": variations}
    af.fill(file, config, output="job.root")
    phi = branches["phi"][20:]
    found = af.load("job.root", variation="odd").cn(2, acceptance="uniform").value
    assert found == pytest.approx(two_particle(phi, phi < 99))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_nominal_sums_are_untouched(events, workers):
    for name, config in ("with", VARIED), ("without", NOMINAL):
        af.fill(events, config, output=f"{name}.root", workers=workers)
    with_them, plain = store.read_job("with.root"), store.read_job("without.root")
    assert plain.settings == {k: v for k, v in with_them.settings.items() if k != "variations"}
    for name, sums in plain.sums.items():
        assert sums.view(flow=True).tobytes() == with_them.sums[name].view(flow=True).tobytes()
    own = {name for name in with_them.sums if name.startswith(("variation gap", "variation uni"))}
    assert own == {f"variation gap/{name}" for name in plain.sums if name.startswith("gap/")}


def test_the_nominal_results_are_untouched(events, varied):
    plain = af.run(events, NOMINAL)
    assert list(plain) == list(varied)
    for name, result in plain.items():
        assert result.view(flow=True).tobytes() == varied[name].view(flow=True).tobytes()


def test_subsamples_are_inherited_or_else_an_events_own(events):
    none = "nhits > 12 and number < 20"  # The other events have no nominal track to hash.
    variations = {
        "tight": {"cuts": {"tracks": "nhits > 30 and number < 20", "events": "number < 20"}},
        "more_events": {"cuts": {"tracks": "nhits > 12", "events": "number >= 60"}},
        "more_tracks": {"cuts": {"tracks": "nhits > 12", "events": "20 <= number < 60"}},
    }
    nominal = {"cuts": {"tracks": none, "events": "number < 60"}}
    af.fill(events, SIMPLE | nominal | {"variations": variations}, output="job.root")
    same_events = {"cuts": {"tracks": none, "events": "number < 20"}}
    for name, like in [("tight", same_events), *list(variations.items())[1:]]:
        found = events_by_subsample(af.load("job.root", variation=name))
        assert found.tolist() == events_by_subsample(af.fill(events, SIMPLE | like)).tolist()
        assert found.max() < 15


def test_the_error_of_a_difference_is_the_scatter_of_independent_toys():
    toys = 150
    branches = collisions(toys * 200, flow=lambda b: 0.2 + 0 * b)
    path = write_tree("toys.root", **branches, toy=np.arange(toys * 200) % toys)
    variations = {
        "tight": {"cuts": {"tracks": "nhits > 11"}},
        "more": {"cuts": {"events": "abs(vz) < 16"}},
        "weighted": {"weights": {"efficiency": NOMINAL["weights"]["efficiency"]}},
    }
    nominal = {
        "cuts": {"tracks": "nhits > 10", "events": "abs(vz) < 12"},
        "axes": {"pt": {"edges": [0, 1]}},
        "event_axes": {"toy": {"bins": toys, "range": [0, toys]}},
        "flow": {"max_order": 2, "max_differential_order": 2},
        "results": {"derived": {"ratio": "v2_2_pt / v2_2"}},
    }
    results = af.run(path, nominal | {"variations": variations})
    for key in ("v2_2", "v2_2_pt", "ratio"):
        for name in variations:
            difference = numbers(results[key], name, "value") - results[key].values()
            error = np.sqrt(np.mean(numbers(results[key], name, "difference_error") ** 2))
            assert difference.std() / error == pytest.approx(1, abs=3.5 / np.sqrt(2 * toys))
            assert error < 0.6 * np.sqrt(results[key].variances().mean())


def test_a_subsample_key_gives_separate_runs_the_same_error(events):
    config = SIMPLE | {"flow": SIMPLE["flow"] | {"subsample_key": "number"}}
    tight = {"cuts": {"tracks": "nhits > 15"}}
    difference = af.fill(events, config | tight).vn(2) - af.fill(events, config).vn(2)
    result = af.run(events, config | {"variations": {"tight": tight}})["v2_2"]
    assert numbers(result, "tight", "difference_error") == pytest.approx(difference.error)


def test_analytic_errors_leave_differences_to_the_jackknife(events):
    tight, analytic = {"cuts": {"tracks": "nhits > 15"}}, {"results": {"errors": "analytic"}}
    config = SIMPLE | {"flow": {"max_differential_order": 0}}
    usual, found, separate = (
        af.run(events, config | more)["v2_2"]
        for more in (
            {"variations": {"a": tight}},
            {"variations": {"a": tight}} | analytic,
            tight | analytic,
        )
    )
    assert numbers(found, "a", "difference_error") == numbers(usual, "a", "difference_error")
    assert numbers(found, "a", "error") ** 2 == pytest.approx(separate.variances()[0])


def test_groups_and_barlows_test(events):
    succeeds("fill", events, "-c", "analysis.toml", "-o", "job.root")

    def chosen(text):
        Path("end.toml").write_text(f"[results.systematics]\n{text}")
        return summary("results", "job.root", "-c", "end.toml")["results"]["v2_2"]

    result = chosen("")
    shift = {name: abs(v["value"] - result["value"]) for name, v in result["variations"].items()}
    tracks = max(shift["tight"], shift["loose"])
    assert result["systematic_sources"] == {"tracks": tracks, "vertex": shift["vertex"]}
    assert result["systematic"] == pytest.approx(np.hypot(tracks, shift["vertex"]))
    assert chosen("groups.all = ['tight', 'loose', 'vertex']")["systematic"] == pytest.approx(
        max(shift.values())
    )
    assert chosen("ignore = ['tight', 'vertex']")["systematic"] == pytest.approx(shift["loose"])
    sigmas = {name: shift[name] / v["difference_error"] for name, v in result["variations"].items()}
    largest = max(sigmas, key=sigmas.get)
    assert chosen(f"barlow = {0.999 * sigmas[largest]}")["systematic"] == pytest.approx(
        shift[largest]
    )
    assert chosen(f"barlow = {1.001 * sigmas[largest]}")["systematic"] == 0


def test_variations_of_the_results_need_no_filling(events):
    succeeds("fill", events, "-c", "analysis.toml", "-o", "job.root")
    late = "[variations.late]\nresults.acceptance = 'uniform'\n"
    uniform = summary("results", "job.root", "--acceptance", "uniform")["results"]["v2_2"]
    for text, groups in (
        (late, ["tracks", "vertex"]),
        (TOML.replace('= "tracks"', '= "all"') + late, ["all", "vertex"]),
    ):
        Path("end.toml").write_text(text)
        found = summary("results", "job.root", "-c", "end.toml")
        assert not any("differs" in warning for warning in found["warnings"])
        assert found["results"]["v2_2"]["variations"]["late"]["value"] == uniform["value"]
        assert list(found["results"]["v2_2"]["systematic_sources"]) == [*groups, "late"]
    Path("end.toml").write_text(late.replace("late", "tight"))
    assert "Choose a new name" in refusal("results", "job.root", "-c", "end.toml", "--json")


def test_the_table_the_file_and_one_variation_alone(events):
    succeeds("fill", events, "-c", "analysis.toml", "-o", "job.root")
    printed = succeeds("results", "job.root", "-c", "analysis.toml", "-o", "flow.root")
    assert "differs" not in printed.err
    known = af.load_results("flow.root")["v2_2"].metadata
    *_, head, row = printed.out.splitlines()
    assert head.split() == ["value", "statistical", "systematic", "tracks", "vertex"]
    sizes = [known["systematic"], *known["systematic_sources"].values()]
    assert list(map(float, row.split()[3:])) == pytest.approx(sizes, abs=6e-5)
    assert read_about("flow.root")["variations"]["vertex"] == {
        "group": "vertex",
        "changes": {"cuts": {"events": "abs(vz) < 7"}},
    }
    assert row in succeeds("inspect", "flow.root").out
    assert "variations.vertex.cuts.events" in succeeds("inspect", "job.root").out
    alone = summary("results", "job.root", "--variation", "tight")["results"]["v2_2"]
    assert alone.keys() == {"axes", "value", "error"}
    assert alone["value"] == known["variations"]["tight"]["value"]
    assert "'tight'" in refusal("results", "job.root", "--variation", "tigt", "--json")
    with pytest.raises(af.InputError, match=r"variation tight.*would be lost"):
        af.load("job.root").save("job.root")


def test_a_variation_replaces_the_flags_too(events):
    flags = "--cut", "nhits > 20", "--reference", "pt > 1"
    found = summary("run", events, "-c", "analysis.toml", *flags)["results"]["v2_2"]["variations"]
    for name, cuts in ("loose", {}), ("vertex", {"tracks": "nhits > 20", "events": "abs(vz) < 7"}):
        separate = af.fill(events, SIMPLE | {"cuts": cuts | {"reference": "pt > 1"}})
        assert found[name]["value"] == pytest.approx(separate.vn(2).value)


def test_shards_merge_however_the_variations_are_spelt(events):
    respelt = TOML.replace('["nhits > 25", "pt > 0.1"]', '"0.10 < pt and nhits>25"')
    Path("respelt.toml").write_text(respelt)
    for shard, config in ("0/2", "analysis.toml"), ("1/2", "respelt.toml"):
        succeeds("fill", events, "-c", config, "--shard", shard, "-o", f"{shard[0]}.root")
    succeeds("merge", "0.root", "1.root", "-o", "job.root")
    merged, whole = (
        summary(*arguments)["results"]["v2_2"]["variations"]
        for arguments in (["results", "job.root"], ["run", events, "-c", "analysis.toml"])
    )
    assert merged == {name: pytest.approx(numbers) for name, numbers in whole.items()}

    for old, new, message in (
        ("nhits > 25", "nhits > 26", "variations.tight.analysis.cuts.tracks is"),
        ("variations.vertex", "variations.z", "the variations are loose, tight, vertex in one"),
    ):
        Path("other.toml").write_text(TOML.replace(old, new))
        succeeds("fill", events, "-c", "other.toml", "--shard", "1/2", "-o", "1.root")
        assert message in refusal("merge", "0.root", "1.root", "-o", "both.root")
        warned = summary("results", "job.root", "-c", "other.toml")["warnings"]
        assert any("differs" in warning and "variations" in warning for warning in warned)


def test_what_a_variation_does_not_measure_is_unknown_and_not_zero(events):
    config = SIMPLE | {"axes": {"pt": {"edges": [0, 1, 4]}}, "flow": {"max_order": 4}}
    low = {"low": {"cuts": {"poi": "pt < 1"}}}
    with pytest.warns(af.StatisticsWarning, match="systematic error is undefined.*low"):
        found = af.run(events, config | {"variations": low})
    assert found["v2_2_pt"].metadata["systematic"] == [pytest.approx(0), None]
    with pytest.warns(af.DataWarning, match=r"\[variations.none\]: .*'pt > 99' removed all"):
        found = af.run(events, config | {"variations": {"none": {"cuts": {"tracks": "pt > 99"}}}})
    assert found["v2_2"].metadata["systematic"] is None
    with pytest.warns(af.DataWarning, match=r"\[variations.two\]: It has no .*2_4"):
        found = af.run(events, config | {"variations": {"two": {"flow": {"max_order": 2}}}})
    assert "systematic" not in found["v2_4"].metadata
    with pytest.warns(af.DataWarning, match=r"\[variations.idle\]: It changes no result"):
        af.run(events, config | {"variations": {"idle": {"cuts": {"events": "abs(vz) < 1e4"}}}})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("tracks = 'pt > 1'", "as in cuts.tracks"),
        ("cut.tracks = 'pt > 1'", "Did you mean 'cuts'"),
        ("cuts.track = 'pt > 1'", "[variations.bad]: Unknown key 'track'"),
        ("cuts.tracks = 'nhit > 1'", "'nhit'"),
        ("input.phi = 'eta'", "One reading has one [input]"),
        ("flow.subsamples = 8", "same subsample"),
        ("flow.subsample_key = 'number'", "same subsample"),
        ("axes.pt.edges = [0, 1]", "the bins of the nominal analysis"),
        ("methods.pairs = {}", "[methods.pairs] must be in both"),
        ("without = 'weights.phi'", "does not set"),
        ("results.acceptance = 'corect'", "[variations.bad]: [results] acceptance"),
        ("weights.event = 'vz / 0'", "[variations.bad]: "),
        ("[results.systematics]\nignore = ['tigt']", "Did you mean 'tight'"),
        ("[results.systematics]\nbarlow = -1", "a number of errors"),
        ("[results.systematics.groups]\na = ['bad']\nb = ['bad']", "Choose one"),
        ('[variations."a/b"]', "choose another name"),
    ],
)
def test_mistakes(events, table, message):
    Path("analysis.toml").write_text(f"{TOML}\n[variations.bad]\n{table}\n")
    assert message in refusal("fill", events, "-c", "analysis.toml", "-o", "job.root")
    assert not Path("job.root").exists()


def test_none_does_not_pass_for_a_change(events):
    with pytest.raises(af.InputError, match=r"weights is None.*list it in without"):
        af.fill(events, NOMINAL | {"variations": {"bare": {"weights": None}}})


def test_the_memory_limit_is_for_all_the_variations_together(events, monkeypatch):
    monkeypatch.setenv("ANISOFLOW_MEMORY_LIMIT_GB", "0.001")
    config = {"axes": {"pt": {"bins": 20, "range": [0, 4]}}}
    af.fill(events, config)
    many = {f"v{i}": {"cuts": {"tracks": f"nhits > {i}"}} for i in range(20)}
    with pytest.raises(af.InputError, match="21 variations x 22 pt"):
        af.fill(events, config | {"variations": many})
