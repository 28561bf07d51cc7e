"""The flags that stand for keys of the configuration, shared by several commands."""

from __future__ import annotations

import argparse
from typing import Any

from anisoflow.errors import InputError

_COLUMNS = ("phi", "pt", "eta", "px", "py", "pz", "energy", "mass", "charge", "pdg")


def add_config(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("-c", "--config", metavar="analysis.toml", help=text)


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a path, a glob, a URL, file.root:tree, or @list.txt with one of those on each line",
    )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="no progress bar or remarks; warnings remain"
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace an existing file of any kind, but no input"
    )


def add_input(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ``[input]``."""
    group = parser.add_argument_group(
        "input", "Found from the file unless given. X is a branch, an expression or a number."
    )
    group.add_argument("--layout", metavar="NAME", help="the experiment's or the model's layout")
    group.add_argument("--tree", metavar="NAME", help="the TTree or RNTuple of the tracks")
    group.add_argument(
        "--gather",
        action=argparse.BooleanOptionalAction,
        help="join the rows that have one event number, wherever they are in a file",
    )
    group.add_argument("--event-number", metavar="X", help="the event of each row of a table")
    group.add_argument(
        "--oversampling",
        metavar="HOW",
        help="for samples of one hydrodynamic event: group_by_file or group_by_directory in the "
        "errors, or join_by_file or join_by_directory into one event",
    )
    for column in _COLUMNS:
        group.add_argument(f"--{column}", metavar="X")


def add_selection(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ``[cuts]`` and ``[flow]``."""
    group = parser.add_argument_group("cuts", "Each may be repeated, and replaces the file's.")
    for flag, text in (
        ("--cut", 'on all tracks, such as "pt > 0.2 and abs(eta) < 0.8"'),
        ("--event-cut", "on events"),
        ("--reference", "on the reference tracks only"),
        ("--poi", "on the particles of interest only"),
    ):
        group.add_argument(flag, action="append", metavar="CUT", help=text)
    group = parser.add_argument_group("flow")
    group.add_argument("--harmonics", type=_integers, metavar="2,3", help="default: 2")
    group.add_argument("--max-order", type=int, metavar="K", help="of v_n{K} (default: 6)")
    group.add_argument(
        "--max-differential-order", type=int, metavar="K", help="0 for none (default: 4)"
    )
    group.add_argument("--estimator", metavar="NAME", help="tuples (default), events or paper")
    group.add_argument("--eta-gap", type=float, metavar="GAP", help="between two sub-events")
    group.add_argument(
        "--poi-in-gap",
        action="store_const",
        const=True,
        help="correlate the particles of interest inside the gap with both sides",
    )


def add_choices(parser: argparse.ArgumentParser) -> None:
    """Add the output of ``run`` and ``results``, and the flags of ``[results]``."""
    parser.add_argument(
        "-o", "--output", metavar="flow.root", help="the result file; needed unless --json is given"
    )
    parser.add_argument("--json", action="store_true", help="print the results as JSON, only")
    group = parser.add_argument_group("choices made at the end")
    group.add_argument(
        "--acceptance",
        metavar="NAME",
        help="subtract, uniform or correct (default: subtract; uniform for a model's layout)",
    )
    group.add_argument("--errors", metavar="NAME", help="jackknife (default) or analytic")
    for flag, kind, example, text in (
        ("--rebin", _rebinning, "pt=2", "join bins by adding sums; or new edges, pt=0,1,2,4"),
        ("--classes", _edges, "centrality=0,10,30", "join event bins after taking the cumulants"),
        ("--sum-over", _names, "AXIS", "add up the bins of an axis"),
        ("--project", _names, "pt,species", "give differential results in these axes only"),
        ("--covariance", _names, "v2_2_pt,v3_2_pt", "also give the covariance of these results"),
    ):
        group.add_argument(flag, type=kind, action="append", metavar=example, help=text)
    group.add_argument(
        "--average", metavar="NAME", help="over a class: flow (default), cumulant or sums"
    )


def require_output(args: argparse.Namespace) -> None:
    if args.output is None and not args.json:
        raise InputError("No output was given. Name the result file, as in -o flow.root.")


def overrides(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The flags that were given, as sections of a configuration."""
    given = {flag: value for flag, value in vars(args).items() if value is not None}
    for flag in given.keys() & {"rebin", "classes"}:
        given[flag] = dict(given[flag])
    for flag in given.keys() & {"sum_over", "covariance"}:
        given[flag] = [name for names in given[flag] for name in names]
    keys = {"cut": "tracks", "event_cut": "events", "project": "projections"}
    choices = ("acceptance", "errors", "rebin", "classes", "sum_over", "project", "average")
    gap = ("eta_gap", "poi_in_gap")
    sections = {
        "input": ("layout", "tree", "gather", "event_number", "oversampling", *_COLUMNS),
        "cuts": ("cut", "event_cut", "reference", "poi"),
        "flow": ("harmonics", "max_order", "max_differential_order", "estimator", *gap),
        "results": (*choices, "covariance"),
    }
    return {
        section: {keys.get(flag, flag): given[flag] for flag in flags if flag in given}
        for section, flags in sections.items()
    }


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _integers(text: str) -> list[int]:
    try:
        return [int(item) for item in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers such as 2,3") from None


def _edges(text: str) -> tuple[str, list[float]]:
    try:
        name, edges = text.split("=")
        return name.strip(), [float(edge) for edge in _names(edges)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an axis with numbers, such as centrality=0,10,30"
        ) from None


def _rebinning(text: str) -> tuple[str, int | list[float]]:
    name, numbers = _edges(text)
    return name, int(numbers[0]) if len(numbers) == 1 and numbers[0].is_integer() else numbers
