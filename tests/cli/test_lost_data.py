"""A file is replaced only if it is empty or of the writer's own kind."""

import shutil
from pathlib import Path

import pytest
import uproot
from analyses import command, refusal, succeeds, write_tree
from matplotlib.figure import Figure

import anisoflow as af
from anisoflow import outputs, store
from anisoflow.plot.style import house_style

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def kinds(tmp_path_factory, events):
    """A folder with one file of each kind, named after it."""
    folder = tmp_path_factory.mktemp("kinds")
    succeeds("toy", folder / "toy", "--events", 20)
    succeeds("fill", events, "--max-order", 2, "-o", folder / "job")
    succeeds("results", folder / "job", "-o", folder / "results")
    succeeds("export", folder / "results", "--csv", folder / "csv")
    job = store.read_job(folder / "job")
    job.settings["checkpoint"] = {}
    store.write_job(folder / "checkpoint", job)
    write_tree(folder / "ntuple", phi=[[0.1, 0.2]])
    (folder / "text").write_text("result,of,a,week\n")
    (folder / "empty").touch()
    (folder / "damaged").write_bytes((folder / "ntuple").read_bytes()[:300])
    for name in "toy", "job", "results":
        with uproot.update(shutil.copy(folder / name, folder / f"{name} and more")) as file:
            file["mine"] = "a week's work"
    return folder


def writers(kinds, events):
    return {
        "toy": ["toy", "--events", 5, "out"],
        "fill": ["fill", events, "--max-order", 2, "--cut", "pt > 1", "-o", "out"],
        "merge": ["merge", kinds / "job", "-o", "out"],
        "run": ["run", events, "--max-order", 2, "-o", "out"],
        "results": ["results", kinds / "job", "-o", "out"],
        "export": ["export", kinds / "results", "--csv", "out"],
    }


OWN = {"toy": "toy", "fill": "job", "merge": "job", "run": "results", "results": "results"}


@pytest.mark.parametrize("writer", [*OWN, "export"])
def test_each_command_over_each_kind(kinds, events, writer):
    arguments = writers(kinds, events)[writer]
    for file in sorted(kinds.iterdir()):
        shutil.copy(file, "out")
        outcome = command(*arguments)
        if file.name in ("empty", OWN.get(writer, "csv")):
            assert outcome.status == 0, outcome.err
            assert Path("out").stat().st_size
        else:
            assert (outcome.status, Path("out").read_bytes()) == (2, file.read_bytes()), file.name
            assert "--force" in outcome.err
    Path("out").write_text("mine")
    succeeds(*arguments, "--force")
    assert Path("out").read_bytes() != b"mine"
    assert list(Path().iterdir()) == [Path("out")]


def test_the_writers_in_python(events):
    for write in (
        af.Cumulants().save,
        lambda path, **more: af.fill(events, output=path, **more),
        lambda path, **more: af.run(events, output=path, **more),
    ):
        before = write_tree("real.root", phi=[[0.1]]) and Path("real.root").read_bytes()
        with pytest.raises(af.InputError, match=r"real.root is a ROOT file.*overwrite=True"):
            write("real.root")
        assert Path("real.root").read_bytes() == before
        write("real.root", overwrite=True)
        assert store.stored_kind("real.root")


def test_the_files_of_the_release_are_known():
    assert outputs.JOB.matches(FIXTURES / "job_v1.root")
    assert outputs.RESULTS.matches(FIXTURES / "results_v1.root")


def test_not_even_force_replaces_an_input(events):
    shutil.copy(events, "in.root")
    assert "also an input" in refusal("fill", "in.root", "-o", "in.root", "--force")
    succeeds("fill", "in.root", "-o", "job.root")
    for name in "merge", "results":
        assert "also an input" in refusal(name, "job.root", "-o", "in.root", "--force")
    with pytest.raises(af.InputError, match="also an input"):
        af.load("job.root").save("in.root", overwrite=True)
    assert Path("in.root").read_bytes() == events.read_bytes()


def test_a_write_protected_file_and_a_long_name():
    name = "x" * 250
    af.Cumulants().save(name)
    Path(name).chmod(0o444)
    with pytest.raises(af.InputError, match="write-protected"):
        af.Cumulants().save(name)


def test_only_a_checkpoint_is_taken_for_one(kinds, events):
    for name in "job", "ntuple", "text":
        shutil.copy(kinds / name, "out.checkpoint")
        for fill in af.fill, af.run:
            with pytest.raises(af.InputError, match="not a checkpoint"):
                fill(events, checkpoint="out.checkpoint")
        assert "not a checkpoint" in refusal("fill", events, "-o", "out")
        succeeds("fill", events, "-o", "out", "--force", "--resume")  # too quick to write one
        assert Path("out.checkpoint").read_bytes() == (kinds / name).read_bytes()
    with pytest.raises(af.InputError, match="both the output and the checkpoint"):
        af.fill(events, output="same", checkpoint="./same")
    with pytest.raises(af.InputError, match="also an input"):
        af.fill(events, checkpoint=events, overwrite=True)
    shutil.copy(kinds / "empty", "made by mkstemp")
    assert af.fill(events, checkpoint="made by mkstemp", resume=True).events == 300


def test_merge_keeps_a_job_whose_inputs_it_lacks():
    def pipeline(*cut):
        for seed, part in enumerate("abc"):
            succeeds("toy", "input.root", "--events", 5, "--seed", seed)  # as in a grid's sandbox
            succeeds("fill", "input.root", *cut, "-o", f"{part}.root")
        succeeds("merge", "[abc].root", "-o", "all.root")

    pipeline()
    pipeline("--cut", "pt > 0.5")
    assert "forgotten" in refusal("merge", "-o", "a.root", "b.root", "c.root")
    assert "lack" in refusal("merge", "a.root", "b.root", "-o", "all.root")
    succeeds("merge", "a.root", "b.root", "-o", "all.root", "--force")
    succeeds("merge", "[abc].root", "-o", "all.root")
    assert (af.load("a.root").events, af.load("all.root").events) == (5, 15)

    succeeds("merge", "c.root", "-o", "whole.root")
    succeeds("fill", "input.root", "--shard", "0/2", "-o", "c.root")  # the same names, but half
    assert "lack" in refusal("merge", "c.root", "-o", "whole.root")

    for i in range(2):
        succeeds("fill", "input.root", "--shard", f"{i}/2", "-o", f"{i}.root")
        af.Cumulants().save(f"python{i}.root")
    for prefix in "", "python":
        assert "lack" in refusal("merge", "-o", f"{prefix}0.root", f"{prefix}1.root")


@pytest.mark.parametrize("suffix", ["root", "parquet"])
def test_convert_keeps_other_events_and_knows_its_own(suffix):
    pytest.importorskip("pyarrow")
    a, b, both = (f"{name}.{suffix}" for name in ("a", "b", "both"))
    for seed, output in enumerate((b, a)):
        succeeds("toy", "toy.root", "--events", 5, "--seed", seed)
        succeeds("convert", "toy.root", "-o", output)
    assert "forgotten" in refusal("convert", "-o", a, b)
    succeeds("convert", a, b, "-o", both)
    assert "twice" not in succeeds("convert", b, a, "-o", both, "--cut", "pt > 1").err
    for inputs in ("toy.root", a), (b, both):
        assert "twice" in succeeds("fill", *inputs, "--max-order", 2, "-o", "job.root").err
    succeeds("convert", b, "-o", a, "--force")


def test_a_calibration_replaces_only_a_calibration(kinds, events):
    Path("a.toml").write_text("[flow]\nmax_order = 2\n[weights.phi]\nbins = 8")
    succeeds("fill", shutil.copy(events, "in.root"), "-c", "a.toml", "-o", "job.root")
    calibrate = ["calibrate", "job.root", "-c", "a.toml", "-o"]
    assert "also an input" in refusal(*calibrate, "in.root", "--force")
    assert "not a calibration" in refusal(*calibrate, shutil.copy(kinds / "text", "mine.json"))
    for _ in range(2):
        succeeds(*calibrate, "a.json")


@pytest.mark.parametrize("extension", ["png", "pdf"])
def test_plot_replaces_only_figures(kinds, extension):
    plot = ["plot", kinds / "results", "-o", ".", "--format", extension, "--select", "phi"]
    Path(f"phi.{extension}").write_bytes(b"%PDF-1.4 my thesis")
    assert "not a figure" in command(*plot).err
    succeeds(*plot, "--force")
    assert outputs.FIGURE.matches(f"phi.{extension}")
    figure = Figure((1, 1))
    figure.text(0, 0, "mine")
    figure.savefig(f"phi.{extension}")
    assert "not a figure" in command(*plot).err
    with house_style():  # as release 0.1 saved them
        figure.savefig(f"phi.{extension}")
    assert outputs.FIGURE.matches(f"phi.{extension}")


def test_the_demo_keeps_what_is_in_its_directory(kinds):
    shutil.copy(kinds / "job", "flow.root")
    assert "a job file, not a result file" in command("demo", "-o", ".").err


def test_hepdata_replaces_only_its_own(kinds):
    pytest.importorskip("hepdata_lib")
    export = ["export", kinds / "results", "--select", "v2_2", "--hepdata"]
    Path("a.tar.gz").write_text("mine")
    assert "not a HEPData archive" in command(*export, "a.tar.gz").err
    succeeds(*export, "a.tar.gz", "--force")
    assert outputs.HEPDATA.matches("a.tar.gz")
    Path("old").mkdir()
    Path("old/submission.yaml").write_text("edited")
    assert "--force" in command(*export, "old").err
    succeeds(*export, "old", "--force")
    Path("old/notes.txt").write_text("mine")
    assert command(*export, "old", "--force").status == 2
    assert Path("old/notes.txt").exists()


def test_one_accumulator_is_not_saved_over_the_job_of_several(events):
    af.fill(events, {"methods": {"more": {"method": "cumulants"}}}, output="job.root")
    with pytest.raises(af.InputError, match="all but one would be lost"):
        af.load("job.root").save("./job.root")
    af.load("job.root", "more").save("one.root")
    af.load("one.root").save("one.root")
