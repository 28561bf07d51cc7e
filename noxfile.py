#!/usr/bin/env -S uv run --script

# /// script
# dependencies = ["nox[uv]>=2025.2.9"]
# ///

"""The project's checks and long runs. ``nox`` alone runs ruff, mypy and pytest."""

from __future__ import annotations

import os
import platform

import nox

nox.needs_version = ">=2025.2.9"
nox.options.default_venv_backend = "uv|virtualenv"

PROJECT = nox.project.load_toml("pyproject.toml")
# XRootD comes from conda-forge, in a session of its own.
EXTRAS = [name for name in PROJECT["project"]["optional-dependencies"] if name != "xrootd"]
EVERY_EXTRA = f".[{','.join(EXTRAS)}]"
FORGE = ["--quiet", "--override-channels", "--channel", "conda-forge"]


def install(session: nox.Session, *requirements: str, groups: tuple[str, ...] = ()) -> None:
    # Without bytecode, every process that a test starts would compile Awkward and Dask again.
    session.env["UV_COMPILE_BYTECODE"] = "1"
    session.install(*requirements, *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def tests(session: nox.Session) -> None:
    """Run ruff, mypy, the import rules and pytest, on the package as its wheel installs it."""
    install(session, EVERY_EXTRA, "coffea[dask]", "pyhepmc", groups=("test", "lint"))
    session.run("ruff", "check", "--no-fix")
    session.run("ruff", "format", "--check", "--quiet")
    session.run("mypy")
    session.run("lint-imports", silent=True)
    session.run(
        "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile", *session.posargs
    )


def install_beside_conda(session: nox.Session, *requirements: str) -> None:
    """Add to a conda environment with uv, which is much quicker than its pip."""
    tests = nox.project.dependency_groups(PROJECT, "test")
    command = nox.virtualenv.UV, "pip", "install", "--quiet", "--compile-bytecode", "--python"
    session.run_install(*command, f"{session.bin}/python", *requirements, *tests, external=True)


@nox.session(
    default=False, venv_backend="micromamba|mamba|conda", venv_params=[*FORGE, "root_base"]
)
def root(session: nox.Session) -> None:
    """Merge job files with ROOT's own hadd, and draw result files in ROOT."""
    install_beside_conda(session, ".")
    session.run("pytest", "-m", "root", *session.posargs)


@nox.session(default=False, venv_backend="micromamba|mamba|conda", venv_params=[*FORGE, "xrootd"])
def xrootd(session: nox.Session) -> None:
    """Read root:// from a real server, which is started on the loopback interface."""
    install_beside_conda(session, ".[xrootd,parquet]")
    session.run("pytest", "-m", "xrootd", "tests/models/test_xrootd.py", *session.posargs)


@nox.session(default=False)
def fuzz(session: nox.Session) -> None:
    """Damage the generators' formats at random. ANISOFLOW_FUZZ_CASES and _SEED say how."""
    install(session, ".[parquet,zstd]", groups=("test",))
    session.env["NUMBA_BOUNDSCHECK"] = "1"
    session.run("pytest", "-n", "auto", "-m", "fuzz", "tests/models/test_fuzz.py", *session.posargs)


@nox.session(default=False)
def peers(session: nox.Session) -> None:
    """Compare with sparkx."""
    install(session, ".", "sparkx", groups=("test",))
    session.run("pytest", "-m", "peers", *session.posargs)


@nox.session(default=False, venv_backend="uv")
def minimums(session: nox.Session) -> None:
    """Test with the oldest dependencies that pyproject.toml admits, and with no extra."""
    install(session, "--resolution=lowest-direct", "--editable", ".")
    install(session, groups=("test",))
    session.run("uv", "pip", "list", external=True)
    session.run(
        "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile", *session.posargs
    )


@nox.session(default=False)
def docs(session: nox.Session) -> None:
    """Build the manual into docs/_build/html, with warnings as errors."""
    install(session, ".", groups=("docs",))
    session.run("sphinx-build", "-W", "--keep-going", "-q", "-E", "docs", "docs/_build/html")


@nox.session(default=False)
def package(session: nox.Session) -> None:
    """Build the sdist and its wheel, and check the repository with sp-repo-review."""
    session.install("build", "sp-repo-review[cli]", "validate-pyproject[all]")
    session.run("python", "-m", "build", "--outdir", session.create_tmp(), silent=True)
    session.run("sp-repo-review", "--show", "errskip", ".")


@nox.session(default=False)
def paper(session: nox.Session) -> None:
    """Reproduce the paper's Tables I to IV at its statistics."""
    install(session, ".")
    session.run("python", "validation/paper.py", *session.posargs)


@nox.session(default=False)
def methods(session: nox.Session) -> None:
    """Compare the flow methods on a toy with nonflow."""
    install(session, ".")
    session.run("python", "validation/methods.py", *session.posargs)


@nox.session(default=False)
def errors(session: nox.Session) -> None:
    """Compare errors with the scatter of toys, and test the means of fine bins."""
    install(session, ".")
    session.run("python", "validation/errors.py")


@nox.session(default=False)
def detector(session: nox.Session) -> None:
    """Test the acceptance correction of every method behind holes."""
    install(session, ".")
    session.run("python", "validation/detector.py")


@nox.session(default=False)
def ridge(session: nox.Session) -> None:
    """Test the ridge's values and errors on independent toys with jets."""
    install(session, ".")
    session.run("python", "validation/ridge.py", *session.posargs)


@nox.session(default=False)
def planes(session: nox.Session) -> None:
    """Test the values and errors of flow against the toy's miscalibrated detectors."""
    install(session, ".")
    session.run("python", "validation/planes.py")


@nox.session(default=False)
def observables(session: nox.Session) -> None:
    """Test each observable's value and error on independent toys."""
    install(session, ".")
    session.run("python", "validation/observables.py", *session.posargs)


@nox.session(default=False)
def pythia(session: nox.Session) -> None:
    """Compare c2{4} with and without sub-events on Pythia's pp events."""
    # Without a wheel, Pythia would be compiled, which takes far longer than the run.
    install(session, "--only-binary=pythia8mc", ".", "pythia8mc")
    session.run("python", "validation/pythia.py", *session.posargs)


@nox.session(default=False)
def candidates(session: nox.Session) -> None:
    """Test the mass fit's values and errors on independent toys with decays."""
    install(session, ".")
    session.run("python", "validation/candidates.py", *session.posargs)


@nox.session(default=False)
def bench(session: nox.Session) -> None:
    """Measure speed and memory. Name parts after ``--`` to run only those."""
    install(session, ".[parquet]", "hic", "sparkx", "pandas", "pyhepmc")
    if platform.machine() == "x86_64" and "NUMBA_CPU_NAME" not in os.environ:
        # Most grid nodes have AVX2, and nothing wider.
        session.env.update(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="")
    session.run("python", "benchmarks/run.py", *session.posargs)


if __name__ == "__main__":
    nox.main()
