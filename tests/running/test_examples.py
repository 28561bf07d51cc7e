"""The coffea example, and the Slurm script with a stand-in for ``sbatch``."""

import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest
from running.samples import assert_same

import anisoflow as af
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

EXAMPLES = Path(__file__).parents[2] / "examples"

# Runs each task of an array at once, and prints a job number.
SBATCH = """#!/usr/bin/env bash
tasks=0
while [[ $1 == --* ]]; do
    [[ $1 == --array=* ]] && tasks=${1##*-}
    shift
done
for i in $(seq 0 "$tasks"); do SLURM_ARRAY_TASK_ID=$i bash "$@" >&2 || exit 1; done
echo 1
"""
# Only notes the command, and makes its output: the test then runs them all in its own process.
ANISOFLOW = """#!/usr/bin/env bash
echo "$@" >>commands.txt
while [[ $1 != -o ]]; do shift; done
touch "$2"
"""


def test_the_coffea_example_finds_the_flow_both_ways(capsys):
    pytest.importorskip("coffea")
    runpy.run_path(str(EXAMPLES / "coffea_processor.py"), run_name="__main__")
    own, ready = re.findall(r"= (\S+) \+- (\S+)", capsys.readouterr().out)
    assert own == ready
    truth = ToyModel(v2=0.08).truth(2, pt=[0.2, 100]).item()  # the flow rises with pT
    assert abs(float(own[0]) - truth) < 4 * float(own[1])


@pytest.mark.skipif(os.name == "nt" or not shutil.which("bash"), reason="needs bash")
def test_the_slurm_script_covers_every_event(sample):
    Path("bin").mkdir()
    for name, text in {"sbatch": SBATCH, "anisoflow": ANISOFLOW}.items():
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    Path("inputs.txt").write_text("\n".join(sample.files))
    environment = os.environ | {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"}
    script = ["bash", EXAMPLES / "slurm.sh", "inputs.txt", shutil.copy(sample.toml, "a.toml"), "2"]
    subprocess.run(script, env=environment, check=True, capture_output=True)

    for output in Path().glob("**/*.root"):
        output.unlink()
    for command in Path("commands.txt").read_text().splitlines():
        assert main(command.split()) == 0
    assert_same(af.load("merged.root"), sample.truth)
    assert "v2_4_pt" in af.load_results("flow.root")
