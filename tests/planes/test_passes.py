"""Passes made by ``run``, by rounds of jobs, under coffea and by hand all agree."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import anisoflow as af
from anisoflow.analysis.api import Work
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

AXES = """
[axes.rapidity]
edges = [-1, 0, 1]
[event_axes.centrality]
edges = [0, 50, 100]
[flow]
max_order = 2
max_differential_order = 2
subsamples = 8
"""
PLANES = """
[planes.east]
harmonic = 1
phi = "east_phi"
weight = "east_signal"
calibrate = ["equalise", "recentre", "twist", "rescale"]
calibrate_by = ["run", "centrality"]
[planes.west]
harmonic = 1
x = "qx_west"
y = "qy_west"
sign = -1
calibrate = ["recentre", "twist", "rescale", "flatten"]
calibrate_by = ["run"]
[methods.zdc]
method = "event_plane"
planes = ["east", "west"]
harmonics = [1, 2]
[methods.correlators]
correlators = { directed = "{1'} east{-1}" }
"""
WEIGHTS = "[weights.phi]\nbins = 12\n"
OPTIMAL = "[weights.flow]\nv2 = { optimal = true }\n"
METHODS = "[methods.event_plane]\nfirst_pass = true\n[methods.lee_yang]\n"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    detectors = {"v1": 0.2, "runs": 2}
    model = ToyModel(80, v1=0.05, v2=0.25, odd_v1=True, centrality_slope=0, detectors=detectors)
    paths = [str(tmp_path_factory.mktemp("passes") / f"{seed}.root") for seed in range(2)]
    for seed, path in enumerate(paths):
        model.write(path, events=500, seed=seed)
    return paths


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        capsys.readouterr()
        found = main(" ".join(words).split())
        said = " ".join(capsys.readouterr().err.split())
        assert found == status, said
        return said

    return run


def assert_same(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name in ours:
        for part in ("values", "variances"):
            a, b = (getattr(h[name], part)() for h in (ours, theirs))
            # Runs are listed in the order in which they were met.
            a, b = (x.sum(axis=0) if "monitor_plane" in name else x for x in (a, b))
            np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-10, err_msg=name)


def test_rounds_of_jobs_give_what_run_gives(files, command):
    Path("a.toml").write_text(AXES + PLANES + WEIGHTS + METHODS)
    said = command("run", *files, "-c a.toml -o flow.root")
    assert said.count("A pass to calibrate") == 2
    assert not list(Path().glob("*.checkpoint*"))

    flag, rounds = "", 0
    while rounds := rounds + 1:
        for i, file in enumerate(files):
            command(f"fill {file} -c a.toml {flag} -o job_{rounds}_{i}.root")
        said = command(f"merge job_{rounds}_?.root -o round_{rounds}.root")
        flag = f"--calibration round_{rounds}.root"
        if flag not in said:
            break
        assert "no results yet" in command(f"results round_{rounds}.root --json", status=2)
    assert rounds == 3
    assert "warning" not in command("results round_3.root -c a.toml -o again.root")
    assert_same(af.load_results("again.root"), af.load_results("flow.root"))
    assert {"lee_yang_v2_inf_rapidity", "zdc_dv1dy_sp"} <= af.load_results("flow.root").keys()

    command("calibrate round_2.root -c a.toml -o small.json")
    assert Path("small.json").stat().st_size < 20_000
    command(f"fill {files[0]} -c a.toml --calibration small.json -o reused.root")
    command("merge reused.root job_3_1.root -o mixed.root")
    command(f"calibrate {files[0]} -c a.toml -o other.json")
    command(f"fill {files[0]} -c a.toml --calibration other.json -o other.root")
    assert "calibration" in command("merge other.root job_3_1.root -o no.root", status=2)
    assert "not a pass" in command(
        f"fill {files[0]} -c a.toml --calibration round_3.root -o no.root", status=2
    )


def test_run_makes_the_passes_that_one_would_make_by_hand(files, command):
    Path("0.toml").write_text(AXES + WEIGHTS)
    command("fill", *files, "-c 0.toml -o job.root")
    assert "not yet applied" in command("results job.root -o 0.root")
    weights = WEIGHTS + 'file = "0.root"\n'
    Path("1.toml").write_text(AXES + weights + '[results]\nsum_over = ["centrality"]')
    command("run", *files, "-c 1.toml -o 1.root")
    weights += OPTIMAL.replace("true", '"1.root"')
    methods = "[methods.event_plane]\nfirst_pass = {0}\n[methods.lee_yang]\nfirst_pass = {0}\n"
    Path("2.toml").write_text(AXES + weights + methods.format("false"))
    command("run", *files, "-c 2.toml -o 2.root")
    assert "lee_yang_v2_inf_rapidity" not in af.load_results("2.root")
    Path("3.toml").write_text(AXES + weights + methods.format('"2.root"'))
    command("run", *files, "-c 3.toml -o 3.root")

    Path("a.toml").write_text(AXES + WEIGHTS + OPTIMAL + METHODS)
    assert command("run", *files, "-c a.toml -o flow.root").count("A pass to calibrate") == 3
    assert_same(af.load_results("flow.root"), af.load_results("3.root"))


def test_coffea_makes_the_same_passes(files):
    pytest.importorskip("coffea")
    from coffea import nanoevents, processor

    from anisoflow.coffea import FlowProcessor

    executor = processor.IterativeExecutor(status=False)
    runner = processor.Runner(executor, schema=nanoevents.BaseSchema, metadata_cache={})
    fileset = {"toy": {"files": dict.fromkeys(files, "events")}}
    config, output = tomllib.loads(AXES + PLANES), None
    while output is None or output.pending:
        output = runner(fileset, processor_instance=FlowProcessor(config, calibration=output))[
            "toy"
        ]
    assert_same(output.results(), af.run(files, config))


def test_a_variation_is_calibrated_as_if_it_were_the_analysis(files, command):
    changes = {
        "bare": ("planes.west.calibrate", '["recentre", "rescale"]'),
        "half": ("cuts.events", '"vertex == 1"'),
        "hard": ("cuts.tracks", '"pt > 0.3"'),
    }
    text = (
        AXES
        + PLANES
        + WEIGHTS
        + '[input]\nevent_columns = { vertex = "ntracks > 0 and qx_third > -15" }\n'
    )
    varied = "".join(f"[variations.{name}]\n{k} = {v}\n" for name, (k, v) in changes.items())
    Path("a.toml").write_text(text + varied)
    command("calibrate", *files, "-c a.toml -o all.json")
    made = json.loads(Path("all.json").read_text())["calibration"]
    assert [name for name in made if name.endswith("hard")] == ["weights.phi of hard"]
    assert "A pass" not in command("run", *files, "-c a.toml --calibration all.json -o flow.root")
    found = af.load_results("flow.root")["zdc_v1_sp_rapidity"].metadata["variations"]
    config = tomllib.loads(text)
    config["cuts"] = {"events": "vertex == 1"}
    alone = af.run(files, config)["zdc_v1_sp_rapidity"].values()
    np.testing.assert_allclose(found["half"]["value"], alone, rtol=1e-8)
    assert not np.allclose(found["bare"]["value"], found["half"]["value"])


def test_a_calibration_is_checked_against_what_it_is_used_for(files, command):
    Path("a.toml").write_text(AXES + PLANES)
    command(f"calibrate {files[0]} -c a.toml --event-cut run==1 -o one.json")
    for line in (
        f"fill {files[1]} -c a.toml --calibration one.json -o job.root",
        "results job.root -o r.root",
    ):
        said = command(line)
        assert "made of other events" in said
        assert "'west' has no calibration for" in said
        assert "(run = 2)" in said
    notes = af.load_results("r.root")["zdc_v1_ep_rapidity"].metadata["notes"]
    assert any("no calibration of the plane 'east'" in note for note in notes)

    fill = f"fill {files[1]} -c b.toml -o job.root --calibration"
    Path("b.toml").write_text(AXES + PLANES.replace("qy_west", "qy_third"))
    assert "'qy_west' in one and 'qy_third'" in command(fill, "one.json", status=2)
    Path("cut.json").write_text(Path("one.json").read_text()[:-9])
    assert "cut short" in command(fill, "cut.json", status=2)
    assert "is no calibration" in command(fill, "r.root", status=2)
    assert "no calibration file" in command(fill, "none.json", status=2)
    assert "would be lost" in command(f"calibrate {files[0]} -c a.toml -o b.toml", status=2)


def test_a_calibration_knows_what_its_columns_stood_for(files, command):
    plane = '[planes.p]\nharmonic = 1\nx = "qx"\ny = "qy_east"\ncalibrate = "recentre"\n'
    for side in ("east", "west"):
        Path(f"{side}.toml").write_text(f'input.event_columns.qx = "qx_{side}"\n{AXES}{plane}')
    command(f"fill {files[0]} -c east.toml -o pass.root")
    fill = f"fill {files[0]} --calibration pass.root"
    assert "qx_east" not in command(fill, "-c east.toml -o east.root")
    assert "'qx_east' in one and 'qx_west'" in command(fill, "-c west.toml -o west.root")


def test_no_round_follows_where_the_first_pass_is_declined(files, command):
    Path("a.toml").write_text(AXES + "[methods.lee_yang]\nfirst_pass = false\n")
    command(f"fill {files[0]} -c a.toml -o job.root")
    assert "next round" not in command("merge job.root -o all.root")


def test_a_run_resumes_after_the_passes_that_it_has_made(files, command, monkeypatch):
    Path("a.toml").write_text(AXES + PLANES)
    with monkeypatch.context() as patch:
        patch.setattr(Work, "fill", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        command("run", *files, "-c a.toml -o flow.root", status=130)
    assert "another run" in command("run", files[0], "-c a.toml -o flow.root --resume", status=2)
    assert "A pass" not in command("run", *files, "-c a.toml -o flow.root --resume")
    assert_same(af.load_results("flow.root"), af.run(files, "a.toml"))
