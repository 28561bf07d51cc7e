"""Run every code block of the README and the manual, and every example script.

The blocks of a page run in order, in one empty directory and one namespace. A ``toml`` block must
be a valid configuration, and is written to the file that its first line names, as ``# name.toml``.
"""

import glob
import os
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
import tomllib
import warnings
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import anisoflow as af
from anisoflow.analysis.sections import read_configuration
from anisoflow.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").rglob("*.py"))

FENCE = re.compile(r"^( *)(`{3,})(\w*)[^\n]*\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)
INSTALLS = re.compile(r"(\S*python\S* -m |\S*/)?(pip|pipx|uv|nox|venv)\b")
# What shows that code needs an extra, and a module of that extra.
EXTRAS = {"coffea": "coffea", "--hepdata": "hepdata_lib", "distributed": "distributed"}
REDIRECTED = re.compile(r"(.*?)(?: > ([\w./-]+))?")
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
        assert done.returncode == 0, done.stderr
        return
    for command, output in zip(commands, outputs, strict=True):
        arguments = []
        for word in shlex.split(command)[1:]:
            quoted = f"'{word}'" in command or f'"{word}"' in command
            arguments += [word] if quoted else sorted(glob.glob(word)) or [word]  # noqa: PTH207
        with Path(output or os.devnull).open("w") as stdout, redirect_stdout(stdout):
            assert main(arguments) == 0, command


def check_toml(code):
    if name := re.match(r"# (\S+\.toml)\s*\n", code):
        Path(name[1]).write_text(code, encoding="utf-8")
    read_configuration(tomllib.loads(code))


def run_page(page):
    namespace = {"__name__": "__main__"}
    for language, line, code in blocks(page.read_text(encoding="utf-8")):
        if language in ("python", "bash"):
            skip_without_extras(code)
        try:
            if language == "python":
                exec(compile("\n" * (line - 1) + code, page, "exec"), namespace)
            elif language == "bash":
                run_bash(code)
            elif language == "toml":
                check_toml(code)
            else:
                assert language not in ("py", "pycon", "sh", "shell", "console"), "would not be run"
        except Exception as error:
            error.add_note(f"in the {language} block at {page.name}:{line}")
            raise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
    ],
)
def test_a_broken_block_fails(block, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"Text.\n\n```{block}\n```\n")
    with pytest.raises((ZeroDivisionError, AssertionError, af.InputError)) as caught:
        run_page(page)
    assert caught.value.__notes__[0].endswith("page.md:4")
