"""Every method from one configuration, through the command line."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import anisoflow as af
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

AXES = """
[axes.pt]
edges = [0, 0.5, 2]
[event_axes.centrality]
edges = [0, 50, 100]
"""
TOML = """
[flow]
harmonics = [2]
subsamples = 8

[methods.correlators]
correlators = [[2, 3, -2, -3], [4, -2, -2]]
[methods.event_plane]
[methods.event_plane_gap]
method = "event_plane"
eta_gap = 0.4
[methods.pairs]
phi_bins = 16
[methods.flow_vector]
[methods.interpolated]
r0 = 0.5
[methods.lee_yang]
"""
FLOWS = [
    *("event_plane_v2_ep", "event_plane_v2_sp", "event_plane_gap_v2_ep", "pairs_v2_2"),
    *("flow_vector_v2_4", "interpolated_v2_4", "interpolated_v2_4_check", "lee_yang_v2_inf"),
]


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["a.root", "b.root"]):
        ToyModel(150, v2=0.2, flat=True, centrality_slope=0).write(name, events=500, seed=seed)
    Path("first.toml").write_text(AXES + TOML)
    again = 'first_pass = "first.root"\n'
    Path("second.toml").write_text(AXES + re.sub(r"(methods.(event|lee).*\n)", rf"\1{again}", TOML))


def command(line):
    assert main(line.split()) == 0


def assert_same_file(path, other):
    ours, theirs = af.load_results(path), af.load_results(other)
    assert ours.keys() == theirs.keys()
    for name, result in ours.items():
        for part in ("values", "variances"):
            a, b = (getattr(h, part)() for h in (result, theirs[name]))
            np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-12, err_msg=name)


def two_jobs():
    command("run a.root b.root -c first.toml -o first.root")
    command("run a.root b.root -c second.toml -o flow.root")
    for name in "ab":
        command(f"fill {name}.root -c second.toml -o job_{name}.root")


def test_run_equals_fill_merge_and_results():
    two_jobs()
    results = af.load_results("flow.root")
    for name in [*FLOWS, *(f"{name}_pt" for name in FLOWS)]:
        assert np.abs(results[name].values() - 0.2).max() < 0.04, name
    assert results["pairs_correlation_pt"].axes.name == ("centrality", "pt", "delta_phi")
    assert results["event_plane_angle_2_flow"].axes.name == ("centrality", "angle")
    assert {"correlators_nsc_2_3", "correlators_cos_4_m2_m2"} <= results.keys()
    by_itself = af.load_results("first.root")["lee_yang_v2_inf_pt"]
    assert by_itself.values() == pytest.approx(results["lee_yang_v2_inf_pt"].values())

    command("merge job_b.root job_a.root -o merged.root")
    command("results merged.root -o again.root")
    assert_same_file("again.root", "flow.root")
    loaded = af.load("merged.root", "lee_yang")
    assert loaded.vn(2).value == pytest.approx(results["lee_yang_v2_inf"].values())
    in_python = af.LeeYangZeros(subsamples=8, first_pass=af.load_results("first.root"))
    assert in_python.settings == loaded.settings


def test_an_unsupported_choice_stops_the_run_before_it_starts(capsys):
    assert main(["run", "a.root", "-c", "first.toml", "--errors=analytic", "-o", "flow.root"]) == 2
    assert "does not support errors='analytic'" in capsys.readouterr().err
    assert not Path("flow.root").exists()


@pytest.mark.root
def test_hadd_merges_every_method():
    two_jobs()
    subprocess.run(
        ["hadd", "added.root", "job_a.root", "job_b.root"], check=True, capture_output=True
    )
    command("results added.root -o again.root")
    assert_same_file("again.root", "flow.root")
