"""Reading the TOML file, and the settings that decide which jobs merge."""

import pickle
import shutil

import hist
import numpy as np
import pytest
import uproot

import anisoflow as af
from anisoflow import read
from anisoflow.analysis.sections import read_configuration

TEXT = '# pT > 0.2 GeV, |η| < 1\n[cuts]\ntracks = " pt > 0.2 "  \n\n[flow]\nharmonics = [2, 3]\n'


@pytest.fixture
def settings(events):
    def settings(config):
        analysis = read_configuration(config)[0].resolved(read.expand(events))
        return pickle.loads(pickle.dumps(analysis)).settings()

    return settings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, settings, encoding):
    path = tmp_path / "analysis.toml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert settings(path) == settings({"cuts": {"tracks": "pt>0.2"}, "flow": {"harmonics": [2, 3]}})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[cut]", "Did you mean 'cuts'?"),
        ("harmonics = [2]", "belongs under [flow]"),
        ("[flow]\nacceptance = 'uniform'", "belongs under [results]"),
        ("[flow]\nharmonic = [2]", "Did you mean 'harmonics'?"),
        ("[flow]\nharmonics = 2", "a list of whole numbers, such as [2, 3], not 2"),
        ("[flow]\nmax_order = '6'", 'must be a whole number, not "6"'),
        ("[flow]\nmax_order = true", "must be a whole number, not true"),
        ("[flow]\neta_gap = nan", "finite"),
        ("[flow]\neta_gap = 1\nsubevents = ['eta < 0', 'eta > 0']", "Keep one"),
        ("[input]\ntre = 'x'", "Did you mean 'tree'?"),
        ("[cuts]\ntrack = 'pt > 1'", "Did you mean 'tracks'?"),
        ("[cuts]\ntracks = 'pt >'", "[cuts] tracks: Cannot read"),
        ("[cuts]\ntracks = pt > 1", "line 2"),
        ("[cuts]\ntracks =\u00a0'pt > 1'", r"tracks =\xa0"),
        pytest.param(f"[flow]\neta_gap = {10**400}", "finite", id="huge"),
        ("cuts = 'pt > 1'", "headed [cuts]"),
        ("[axes.pt]\nbins = 4", "exactly one way"),
        ("[axes.pt]\nbins = 0\nrange = [0, 1]", "from 1 to"),
        ("[axes.pt]\nbins = 4\nrange = [1, 0]", "low to high"),
        ("[axes.pt]\nedges = [0, 2, 1]", "each above the last"),
        ("[axes.pt]\negdes = [0, 1]", "Did you mean 'edges'?"),
        ("[axes.eta]\nvalue = 'abs(eta)'\nedges = [0, 1]", "another name"),
        ("[axes.charge]\ncategories = [1, 1]", "once"),
        ("[axes.weight]\nedges = [0, 1]", "weight"),
        ("[axes.'p t']\nedges = [0, 1]", "letters"),
        ("[axes.x]\nedges = [0, 1]\n[event_axes.x]\nedges = [0, 1]", "'x'"),
        ("[event_axes.c]\npercentiles_of = 'zdc'\nedges = [0, 1]", "which end"),
        ("[weights]\nevnt = 'w'", "Did you mean 'event'?"),
        ("[results]\nerrors = 'analytical'", "Did you mean 'analytic'?"),
        ("[results]\nrebin = { pt = 0 }", "1 or more"),
        ("[results.acceptance]\nwindow = [[0, 1]]", "Did you mean 'windows'?"),
        ("[methods.cumulant]", "Did you mean 'cumulants'?"),
        ("[methods.v2]\nmethod = 'cumulants'", "another label"),
        ("[methods.gap]\nmethod = 'cumulants'\netagap = 1", "Did you mean 'eta_gap'?"),
        ("[methods.gap]\nmethod = 'cumulants'\neta_gap = -1", "[methods.gap]"),
        (
            "[event_axes.c]\npercentiles_of = 'multiplicity'\nedges = [0, 9]\n"
            "[weights.flow]\nv2 = { expression = 'c' }",
            "percentile is known only",
        ),
    ],
)
def test_mistakes_name_the_file_and_the_remedy(tmp_path, text, words):
    path = tmp_path / "analysis.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(af.InputError) as raised:
        read_configuration(path)
    assert str(raised.value).startswith(str(path))
    assert words in str(raised.value)


@pytest.mark.parametrize(
    "config",
    [
        {"results": {"acceptance": "uniform", "rebin": {"pt": 2}}},
        {"flow": {"harmonics": [2], "max_order": 6, "estimator": "tuples"}},
        {"cuts": {"tracks": [], "events": " "}},
        {"input": {"tree": "events", "phi": "(phi)", "momentum_unit": "GeV"}},
        {"input": {"event_columns": {"unused": "vz"}, "charge": "1"}},
        {
            "axes": {
                "rapidity": {"bins": 10, "range": [-2.5, 2.5]},
                "pt": {"value": "pt", "bins": 20, "range": [0, 4]},
            }
        },
    ],
)
def test_what_cannot_change_the_sums_is_not_a_setting(settings, config):
    assert settings(config) == settings({})


def test_whatever_changes_the_sums_is_a_setting(settings):
    def through_a_column(text):
        return {"input": {"event_columns": {"z": text, "far": "z > 5"}}, "cuts": {"events": "far"}}

    configs = [
        {},
        *({"cuts": {key: "vz > 0"}} for key in ("events", "tracks", "reference", "poi")),
        through_a_column("vz"),
        through_a_column("-vz"),
        {"input": {"mass": 0.14}},
        {"input": {"momentum_unit": "MeV"}},
        {"input": {"charge": "1"}, "cuts": {"tracks": "charge > 0"}},
        {"input": {"charge": "-1"}, "cuts": {"tracks": "charge > 0"}},
        *({"event_axes": {"c": {"value": value, "edges": [0, 1]}}} for value in ("b", "vz")),
        *({"axes": {"kind": {"select": dict.fromkeys(names, "pt > 1")}}} for names in ("ab", "ba")),
        {"weights": {"event": "b"}},
        {"weights": {"flow": {"v2": "pt"}}},
        {"flow": {"subsample_key": "number"}},
        {"flow": {"eta_gap": 0}},
        {"flow": {"subevents": ["eta < -1", "eta > 0"]}},
    ]
    found = [settings(config) for config in configs]
    assert all(found.count(one) == 1 for one in found)


def test_a_map_is_found_beside_the_configuration_and_known_by_its_content(tmp_path, settings):
    def write(directory, efficiency):
        directory.mkdir()
        with uproot.recreate(directory / "map.root") as file:
            file["h"] = hist.Hist(hist.axis.Regular(2, 0, 4), data=np.array([0.5, efficiency]))
        table = '[weights.efficiency]\nfile = "map.root"\nhistogram = "h"\naxes = ["pt"]'
        table += '\nholds = "efficiency"'
        (directory / "analysis.toml").write_text(table)
        return directory / "analysis.toml"

    first, other = write(tmp_path / "first", 0.8), write(tmp_path / "other", 0.9)
    moved = shutil.copytree(first.parent, tmp_path / "moved") / first.name
    assert settings(first) == settings(moved) != settings(other)
