"""Run every code block of the README and the manual, and every example script.

The blocks of a page run in order, in one empty directory and one namespace. A ``toml`` block must
be a valid configuration, and is written to the file that its first line names, as ``# name.toml``.
Each line of an ``output`` block must be the start of one that the blocks above it have printed.
A block that names a file under ``src/`` is an addition to the package, and has a test of its own.
"""

import glob
import io
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
import warnings
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

import awkward as ak
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot

import anisoflow as af
from anisoflow.analysis.choices import RESULT_KEYS
from anisoflow.analysis.cuts import CUT_KEYS
from anisoflow.analysis.methods import FLOW_KINDS
from anisoflow.analysis.sections import read_configuration
from anisoflow.cli import COMMANDS, main
from anisoflow.methods import method_names
from anisoflow.read.source import INPUT_KEYS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").rglob("*.py"))

FENCE = re.compile(r"^( *)(`{3,})(\w*)[^\n]*\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)
INSTALLS = re.compile(r"(\S*python\S* -m |\S*/)?(pip|pipx|uv|nox|venv)\b")
# What shows that code needs an extra, and a module of that extra.
EXTRAS = {"coffea": "coffea", "--hepdata": "hepdata_lib", "distributed": "distributed"}
REDIRECTED = re.compile(r"(.*?)(?: > ([\w./-]+))?")
ADDITION = re.compile(r"# src/(anisoflow/\S+)\n")
NEEDS_A_SHELL = re.compile(r"[|&;<>$`(){}]")


@pytest.fixture(autouse=True)
def _empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    with mpl.rc_context(), warnings.catch_warnings():
        # The small samples of a manual earn the package's warnings; any other is a fault.
        warnings.simplefilter("ignore", af.FlowWarning)
        yield
    plt.close("all")
    # coffea remembers files by their relative names, which the next page uses for others.
    if executor := sys.modules.get("coffea.processor.executor"):
        executor.DEFAULT_METADATA_CACHE.clear()


def blocks(text):
    """Yield the language, first line number and code of each fenced block."""
    for match in FENCE.finditer(text):
        yield match[3], text.count("\n", 0, match.start(4)) + 1, textwrap.dedent(match[4])


def skip_without_extras(code):
    for word, module in EXTRAS.items():
        if word in code and not find_spec(module):
            pytest.skip(f"the rest needs {module}")


def run_bash(code):
    lines = [line for line in code.replace("\\\n", " ").splitlines() if not INSTALLS.match(line)]
    commands = [re.sub(r"(^|\s)#.*", "", line).strip() for line in lines]
    parts = [REDIRECTED.fullmatch(command) for command in commands if command]
    commands, outputs = [part[1] for part in parts], [part[2] for part in parts]
    unquoted = re.sub(r"'[^']*'|\"[^\"$`]*\"", "", "\n".join(commands))
    if NEEDS_A_SHELL.search(unquoted) or not all(c.startswith("anisoflow ") for c in commands):
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", "\n".join(lines)], capture_output=True, text=True
        )
        print(done.stdout, done.stderr)
        assert done.returncode == 0
        return
    for command, output in zip(commands, outputs, strict=True):
        arguments = []
        for word in shlex.split(command)[1:]:
            quoted = f"'{word}'" in command or f'"{word}"' in command
            arguments += [word] if quoted else sorted(glob.glob(word)) or [word]  # noqa: PTH207
        with redirect_stdout(io.StringIO() if output else sys.stdout) as stdout:
            assert main(arguments) == 0, command
        if output:
            Path(output).write_text(stdout.getvalue(), encoding="utf-8")


def check_toml(code):
    if ADDITION.match(code):
        return
    if name := re.match(r"# (\S+\.toml)\s*\n", code):
        Path(name[1]).write_text(code, encoding="utf-8")
    read_configuration(tomllib.loads(code))


def check_output(shown, printed):
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    wanted = [" ".join(line.split()) for line in shown.splitlines()]
    assert [start for start in wanted if not any(line.startswith(start) for line in lines)] == []


def run_page(page):
    namespace, printed = {"__name__": "__main__"}, io.StringIO()
    for language, line, code in blocks(page.read_text(encoding="utf-8")):
        if language in ("python", "bash"):
            skip_without_extras(code)
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                if language == "python":
                    exec(compile("\n" * (line - 1) + code, page, "exec"), namespace)
                elif language == "bash":
                    run_bash(code)
                elif language == "toml":
                    check_toml(code)
                elif language == "output":
                    check_output(code, printed.getvalue())
                else:
                    assert language in ("text", ""), "would not be run"
        except Exception as error:
            print(printed.getvalue())
            error.add_note(f"in the {language} block at {page.name}:{line}")
            raise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page):
    run_page(page)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_example(script, monkeypatch):
    skip_without_extras(script.read_text(encoding="utf-8"))
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize(
    "block",
    [
        "python\n1 / 0",
        "bash\nanisoflow run missing.root -o flow.root",
        "bash\nfalse | cat\ntrue",
        "toml\n[no_such_table]",
        "console\n$ ls",
        "output\nv2{2} = 0.1",
    ],
)
def test_a_broken_block_fails(block, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"Text.\n\n```{block}\n```\n")
    with pytest.raises((ZeroDivisionError, AssertionError, af.InputError)) as caught:
        run_page(page)
    assert caught.value.__notes__[0].endswith("page.md:4")


def test_an_observable_a_format_a_layout_and_a_method_take_one_file_each():
    """Add what the page on architecture shows to a copy of the package, and use all four."""
    shutil.copytree(Path(af.__file__).parent, "anisoflow")
    page = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    additions = {name[1]: code for *_, code in blocks(page) if (name := ADDITION.match(code))}
    assert len(additions) == 4
    for name, code in additions.items():
        with Path(name).open("a", encoding="utf-8") as file:
            file.write(code)

    tracks = af.toy(50, 40, v2=0.2)
    px, py, pz, phi, eta = (
        np.asarray(getattr(tracks, n)) for n in ["px", "py", "pz", "phi", "eta"]
    )
    with Path("events.toy").open("w") as file:
        for event in np.stack([np.full_like(px, 211), px, py, pz], axis=-1):
            np.savetxt(file, event, "%.17g", header="TOY 40 7.5", comments="")
    hits = {"hit_angle": np.degrees(phi), "hit_pt": np.hypot(px, py), "hit_layers": 0 * px + 4}
    with uproot.recreate("hits.root") as file:
        file["hits"] = {name: ak.from_regular(values) for name, values in hits.items()}
    Path("a.toml").write_text(
        '[methods.cosine]\n[methods.observables]\nnames = ["vn_gap(2)"]\neta = [-0.9, 0.9]'
    )
    commands = [
        "fill events.toy -c a.toml --shard 0/2 -o 0.root",
        "fill events.toy -c a.toml --shard 1/2 -o 1.root",
        "run hits.root --json",
        "results 0.root 1.root --json",
    ]
    script = f"from anisoflow.cli import main\nfor c in {commands}: assert not main(c.split())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "My detector" in done.stderr
    from_hits, from_toy = map(json.loads, done.stdout.splitlines())

    def mean_cosine(first, second):
        pairs = first[:, :, None] & second[:, None, :] & ~np.eye(40, dtype=bool)
        return np.cos(2 * (phi[:, :, None] - phi[:, None, :]))[pairs].mean()

    every, across = abs(eta) >= 0, mean_cosine(abs(eta + 0.6) < 0.3, abs(eta - 0.6) < 0.3)
    values = {name: result["value"] for name, result in from_toy["results"].items()}
    assert values["cosine_mean"] == pytest.approx(mean_cosine(every, every))
    assert values["observables_vn_gap_2"] == pytest.approx(across**0.5)
    direct = af.Cumulants().fill(tracks).cn(2).value
    assert from_hits["results"]["c2_2"]["value"] == pytest.approx(direct)


def test_the_architecture_lists_the_layers_that_are_checked():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    checked = [{name for name in layer.split(" | ") if name[0] != "_"} for layer in layers]
    page = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    assert [set(re.findall(r"`(\w+)", row)) for row in rows] == [*filter(None, checked)]


def test_the_reference_has_every_command_and_key():
    pages = (ROOT / "docs/reference").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    commands = [f"anisoflow {name}" for name in COMMANDS]
    keys = [*INPUT_KEYS, *CUT_KEYS, *FLOW_KINDS, *RESULT_KEYS, *method_names()]
    assert [name for name in [*commands, *keys] if not re.search(rf"`{name}[` ]", text)] == []


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_outside_the_manual_lead_somewhere(name):
    targets = re.findall(r"]\(([^)#]+)", (ROOT / name).read_text(encoding="utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []
