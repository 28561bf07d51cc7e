"""Write a ROOT file of toy events with known flow."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from typing import Any

from anisoflow.cli.arguments import add_force
from anisoflow.errors import InputError


def _count(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number like 1000 or 1e5")


def _multiplicity(text: str) -> int | tuple[int, int]:
    try:
        low, colon, high = text.partition(":")
        return (int(low), int(high)) if colon else int(low)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 200 or 150:250") from None


def _pairs(text: str, example: str) -> list[tuple[float, float]]:
    try:
        return [(float(a), float(b)) for a, b in (item.split(":") for item in text.split(","))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like {example}") from None


def _windows(text: str) -> list[tuple[float, float]]:
    return [(math.radians(a), math.radians(b)) for a, b in _pairs(text, "0:90,180:270")]


def _table(example: str) -> Callable[[str], dict[Any, float]]:
    """The reader of KEY:NUMBER,... A key is a word or a whole number, or several joined by +."""

    def read(text: str) -> dict[Any, float]:
        table = {}
        try:
            for key, value in (item.split(":") for item in text.split(",")):
                words = [int(w) if w.isdecimal() else w for w in map(str.strip, key.split("+"))]
                number = int(value) if value.strip().isdecimal() else float(value)
                table[words[0] if len(words) == 1 else tuple(words)] = number
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not like {example}") from None
        return table

    return read


def _option(metavar: str, words: str, example: str) -> dict[str, Any]:
    return {"type": _table(example), "metavar": metavar, "help": f"{words}, such as {example}"}


def _addition(words: str, example: str) -> dict[str, Any]:
    option = _option("KEY:X,...", f"add {words}; takes settings", example)
    return {**option, "nargs": "?", "const": {}}


_SPECIES: dict[str, dict[str, Any]] = {
    "multiplicity": {
        "type": _multiplicity,
        "metavar": "M",
        "help": "tracks in an event (default 200), or a uniform range such as 150:250",
    },
    **{
        f"v{n}": {"type": float, "metavar": "X", "help": f"integrated v{n} (default {default})"}
        for n, default in ((1, 0), (2, 0.06), (3, 0), (4, 0))
    },
    "a1": {"type": float, "metavar": "X", "help": "charge separation across the reaction plane"},
    "pdg": {"type": int, "metavar": "CODE", "help": "default: pions, then protons"},
    "pairs": {"type": int, "metavar": "N", "help": "nonflow pairs that share an azimuth"},
    "pair_width": {"type": float, "metavar": "X", "help": "largest eta difference in a pair"},
    "windows": {
        "type": _windows,
        "metavar": "LOW:HIGH,...",
        "help": "the azimuths that the detector sees, in degrees, such as 0:90,180:270",
    },
    "fixed": {
        "choices": ["emitted", "detected"],
        "help": "which tracks the multiplicity counts (default emitted)",
    },
}
_MODEL: dict[str, dict[str, Any]] = {
    "fluctuations": _option("N:SIGMA,...", "widths of v_n and of the mean pT", "2:0.02,pt:0.05"),
    "correlations": _option("M+N:R,...", "between fluctuations", "2+3:-0.5,2+pt:0.5"),
    "nonlinear": _option("M+N:CHI,...", "add CHI V_M V_N to V_(M+N)", "2+2:1.5,2+3:2"),
    "twist": _option("AXIS:T,...", "radians per unit of eta, or per GeV", "eta:0.1,pt:0.2"),
    "jets": _addition("dijets", "share:0.2,tracks:4"),
    "detectors": _addition("miscalibrated forward detectors", "v1:0.1,runs:3"),
    "decays": _addition("candidates for phi -> K+ K-", "signal:0.5,v2:0.12"),
    "reaction_plane": {"type": float, "metavar": "DEGREES", "help": "fix the reaction plane"},
    "centrality_slope": {
        "type": float,
        "metavar": "S",
        "help": "add a branch 'centrality', and scale the flow by 1 + S (centrality - 50) / 50",
    },
    "rapidity_max": {"type": float, "metavar": "Y", "help": "largest |rapidity| (default 1)"},
    "flat": {"action": "store_true", "help": "flow that does not depend on pT or |rapidity|"},
    "odd_v1": {"action": "store_true", "help": "v1 that changes sign at mid-rapidity"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output", metavar="OUT.root", help="the file to write")
    parser.add_argument("--events", type=_count, default=10_000, metavar="N", help="default 10000")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")
    add_force(parser)
    for title, prefix, options in (
        ("particles", "", _SPECIES),
        ("events", "", _MODEL),
        ("a second species, which takes no setting from the first", "second_", _SPECIES),
    ):
        group = parser.add_argument_group(title)
        for name, option in options.items():
            group.add_argument("--" + (prefix + name).replace("_", "-"), **option)


def _given(args: argparse.Namespace, names: list[str], prefix: str = "") -> dict[str, Any]:
    values = {name: getattr(args, prefix + name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def execute(args: argparse.Namespace) -> None:
    from anisoflow.simulate import ToyModel

    if args.events < 1:
        raise InputError(f"--events must be 1 or more; got {args.events}.")
    settings = _given(args, [*_SPECIES, *_MODEL])
    if "reaction_plane" in settings:
        settings["reaction_plane"] = math.radians(settings["reaction_plane"])
    model = ToyModel(second=_given(args, list(_SPECIES), "second_") or None, **settings)
    tracks = model.write(args.output, args.events, args.seed, overwrite=args.force)
    print(f"Wrote {args.events} events with {tracks} tracks to {args.output}", file=sys.stderr)
