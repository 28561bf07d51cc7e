"""The ``anisoflow`` command.

Each command is a module here with ``add_arguments(parser)`` and ``execute(args)``. Only the module
of the command that was asked for is imported, and it imports the heavy libraries inside
``execute``, so that ``--help`` answers at once.
"""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from typing import NoReturn

from anisoflow._version import __version__
from anisoflow.cli import process
from anisoflow.cli.streams import GuardedStream
from anisoflow.errors import FlowWarning, InputError, suggestion

__all__ = ["main"]

COMMANDS = {
    "demo": "simulate, analyse and plot: no input needed",
    "toy": "write a ROOT file of simulated events with known flow",
    "inspect": "describe a file; for tracks, print a starting analysis.toml",
    "convert": "write any input, after cuts, as a compact ROOT tree or Parquet file",
    "run": "measure flow in files of tracks: fill, then results",
    "fill": "read files of tracks and write their sums: one grid job",
    "merge": "add job files",
    "calibrate": "write the outcome of an analysis's first passes to a small file",
    "results": "turn job files into a result file",
    "plot": "draw the figures of a result file, or compare it with others",
    "export": "write a result file as CSV, as a HEPData submission or as YODA",
    "report": "write one page of HTML with all that a review needs",
    "observables": "list the observables that can be asked for by name",
    "plan": "estimate the errors that a number of events will give",
    "compile": "compile the loops over tracks now, as for a container image",
}


class _ArgumentParser(argparse.ArgumentParser):
    """A parser whose mistakes are reported like every other: in one message."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 0, or 2 for a mistake in what it was given."""
    if arguments is None:
        process.take_over()
    out, err = GuardedStream(sys.stdout), GuardedStream(sys.stderr)
    warned: set[str] = set()
    with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("always", FlowWarning)
        _print_warnings_plainly(warned)
        status = _status_of(list(sys.argv[1:] if arguments is None else arguments))
        out.flush()
        if out.failure and not isinstance(out.failure, BrokenPipeError):
            _complain(
                f"Cannot write to standard output: {out.failure.strerror or out.failure}. "
                "What was printed is incomplete. Send it to a place that has room."
            )
        err.flush()
    # A lost remark costs nothing, but a lost warning must not pass for a clean run.
    failure = out.failure or (err.failure if warned else None)
    if status or not failure:
        return status
    return 141 if isinstance(failure, BrokenPipeError) else 2


def _status_of(arguments: list[str]) -> int:
    try:
        _dispatch(arguments)
    except InputError as error:
        return _complain(str(error))
    except OSError as error:  # such as a working directory that has been deleted
        return _complain(
            f"The system refused: {error}. Check the paths, the disk and the working directory."
        )
    except MemoryError:
        return _complain("Memory ran out. Book fewer bins or subsamples, or lower -j.")
    except SystemExit as stop:  # argparse, after --help or --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("anisoflow: interrupted", file=sys.stderr)
        return 130
    return 0


def _complain(message: str) -> int:
    print(f"anisoflow: error: {message}", file=sys.stderr)
    return 2


def _dispatch(arguments: list[str]) -> None:
    if not arguments or arguments[0] not in COMMANDS:
        _answer_without_command(arguments)
    name = arguments[0]
    command = import_module(f"{__name__}.{name}")
    summary = COMMANDS[name]
    parser = _ArgumentParser(
        prog=f"anisoflow {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    args, unknown = parser.parse_known_intermixed_args(_with_values_attached(arguments[1:], parser))
    if unknown:
        flag = unknown[0].partition("=")[0]
        nearest = suggestion(flag, parser._option_string_actions) if flag.startswith("-") else ""
        raise InputError(f"Unknown argument {flag!r}.{nearest} See '{parser.prog} --help'.")
    command.execute(args)


def _with_values_attached(arguments: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """Turn ``--cut -1<eta<1`` into ``--cut=-1<eta<1``, or argparse would see two flags."""
    flags, joined = parser._option_string_actions, [""]
    for word in arguments:
        wants_value = joined[-1].startswith("--") and joined[-1] in flags
        wants_value = wants_value and flags[joined[-1]].nargs is None
        if wants_value and re.match("-[^-]", word) and not re.fullmatch(r"-[a-z]\d*", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined[1:]


def _answer_without_command(arguments: list[str]) -> NoReturn:
    listing = "\n".join(f"  {name:<13}{summary}" for name, summary in COMMANDS.items())
    parser = _ArgumentParser(
        prog="anisoflow",
        usage="anisoflow COMMAND ...",
        description="Measure anisotropic flow in heavy-ion collisions with cumulants."
        f"\n\ncommands:\n{listing}",
        epilog="Start with 'anisoflow demo'. 'anisoflow COMMAND --help' lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"anisoflow {__version__}")
    parser.parse_known_args(arguments[:1])
    problem = "No command was given."
    if arguments:
        problem = f"Unknown command {arguments[0]!r}.{suggestion(arguments[0], COMMANDS)}"
    raise InputError(f"{problem} The commands are {', '.join(COMMANDS)}; see 'anisoflow --help'.")


def _print_warnings_plainly(shown: set[str]) -> None:
    """Show each warning once, on stderr, without the line of source that gave it."""

    def show(message: Warning | str, *_where: object, **_more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
