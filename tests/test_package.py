"""The package as it is installed: its names, its dependencies and its docstrings' examples."""

import ast
import doctest
import importlib.util
import re
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import anisoflow as af
from anisoflow.cli import main

ROOT = Path(__file__).parents[1]
PACKAGE = Path(af.__file__).parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for path in sorted(PACKAGE.rglob("*.py"))
}


def modules_of(requirements):
    names = (re.match(r"[\w-]+", requirement)[0] for requirement in requirements)
    return {name.replace("-", "_").replace("pyyaml", "yaml") for name in names}


REQUIRED = modules_of(PROJECT["dependencies"])
OPTIONAL = modules_of(r for extra in PROJECT["optional-dependencies"].values() for r in extra)


def python(code, *, without=()):
    """Run code in a new interpreter, which cannot import the modules ``without``."""
    hide = f"import sys; sys.modules.update(dict.fromkeys({sorted(without)}))\n"
    command = [sys.executable, "-c", hide + code]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@pytest.fixture(autouse=True)
def _empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def address():
    """A port on loopback that is ours, and that nothing should call."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    documented = re.findall(r"^\.\. auto\w+:: (anisoflow[\w.]*)\.(\w+)", page, re.MULTILINE)
    for module, others in [(af, {"__version__", "weights"}), (af.weights, set())]:
        names = {name for home, name in documented if home == module.__name__}
        assert set(module.__all__) == names | others
        assert all(getattr(module, name).__doc__ for name in names)


def test_each_public_name_has_an_example_that_runs():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    lacking = set()
    for module, name in re.findall(r"^\.\. auto\w+:: (anisoflow[\w.]*)\.(\w+)", page, re.MULTILINE):
        if module == "anisoflow.coffea" and not importlib.util.find_spec("coffea"):
            continue
        docstring = getattr(importlib.import_module(module), name).__doc__
        examples = doctest.DocTestParser().get_examples(docstring)
        if not examples or any(example.options.get(doctest.SKIP) for example in examples):
            lacking.add(name)
    assert not lacking


def test_type_checkers_see_the_public_names():
    seen = {
        alias.asname: node.module
        for node in ast.walk(ast.parse(SOURCES["anisoflow"]))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname
    }
    assert set(seen) == set(af.__all__)
    for name, module in seen.items():
        assert getattr(importlib.import_module(module), name) is getattr(af, name)


def imported_by(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, level=0):
                yield module
            case ast.Call(ast.Name("require"), [ast.Constant(module), *_]):
                yield module


def test_what_is_imported_is_what_is_declared():
    imported = {name.split(".")[0] for source in SOURCES.values() for name in imported_by(source)}
    through_uproot = modules_of(
        r for x in ("http", "xrootd") for r in PROJECT["optional-dependencies"][x]
    )
    declared = (REQUIRED | OPTIONAL) - through_uproot
    assert imported - sys.stdlib_module_names - {"anisoflow"} == declared


def test_every_module_imports_without_the_extras():
    modules = sorted(set(SOURCES) - {"anisoflow.__main__", "anisoflow.coffea"})
    done = python(f"import {', '.join(modules)}", without=OPTIONAL)
    assert done.returncode == 0, done.stderr


# The absence of coffea, correctionlib and hepdata_lib is tested beside their other tests.
def test_without_distributed_the_extra_is_named(address, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["toy", "events.root", "--events", "10"]) == 0
    assert main(["fill", "events.root", "--scheduler", f"tcp://{address}", "-o", "job.root"]) == 2
    assert capsys.readouterr().err.count("[dask] extra") == 1
    assert not Path("job.root").exists()


@pytest.mark.parametrize("command", ["fill", "merge"])
def test_without_aiohttp_the_extra_is_named(command, address):
    arguments = [command, f"http://{address}/a.root", "-o", "job.root"]
    code = f"from anisoflow.cli import main; sys.exit(main({arguments}))"
    done = python(code, without=OPTIONAL)
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("[http] extra") == 1, done.stderr


def test_importing_loads_no_dependency():
    done = python("import anisoflow; dir(anisoflow); anisoflow.InputError", without=REQUIRED)
    assert done.returncode == 0, done.stderr


def test_merging_and_results_load_neither_numba_nor_matplotlib():
    for seed in "12":
        assert main(["toy", f"events{seed}.root", "--events", "100", "--seed", seed]) == 0
        assert main(["fill", f"events{seed}.root", "-o", f"job{seed}.root"]) == 0
    done = python(
        "import anisoflow as af; from anisoflow.cli import main\n"
        "assert main(['merge', 'job1.root', 'job2.root', '-o', 'job.root']) == 0\n"
        "assert main(['results', 'job.root', '-o', 'flow.root']) == 0\n"
        "assert af.load('job.root').vn(2).value == af.load_results('flow.root')['v2_2'].values()\n"
        "assert not (loaded := {'numba', 'matplotlib'} & set(sys.modules)), loaded"
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("module", [name for name, source in SOURCES.items() if ">>>" in source])
def test_docstring_examples(module):
    if module == "anisoflow.coffea":
        pytest.importorskip("coffea")
    assert doctest.testmod(importlib.import_module(module), verbose=False).failed == 0
