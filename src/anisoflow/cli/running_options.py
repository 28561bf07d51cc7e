"""The flags that say how files are worked through and merged, for several commands to share."""

from __future__ import annotations

import argparse
from contextlib import nullcontext
from typing import Any

from anisoflow.errors import InputError, require

_CONNECTION_TIMEOUT = 30  # seconds


def add_merge_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags on bad and repeated files."""
    group = parser.add_argument_group("bad and repeated files")
    for flag, text in (
        ("--skip-bad", "go on without the files that cannot be read, and list them"),
        ("--drop-duplicates", "leave out a file that exactly repeats the events of another"),
        ("--allow-overlap", "accept events that are counted twice"),
    ):
        group.add_argument(flag, action="store_true", help=text)


def merge_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of ``store.merge_jobs``."""
    return {key: getattr(args, key) for key in ("skip_bad", "drop_duplicates", "allow_overlap")}


def add_fill_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags on passes, workers, shards and checkpoints, and on bad and repeated files."""
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="the merged job of the pass before, or a file of 'anisoflow calibrate'",
    )
    group = parser.add_argument_group("many cores, many machines")
    group.add_argument(
        "-j",
        "--workers",
        type=int,
        default=1,
        metavar="N",
        help="the number of worker processes; 0 is one for each core (default: 1)",
    )
    group.add_argument(
        "--shard",
        type=_shard,
        metavar="I/N",
        help="read only part I of N of the inputs; count I from 0 to N-1, or from 1 to N",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--resume", action="store_true", help="go on from OUTPUT.checkpoint, if there is one"
    )
    group.add_argument(
        "--checkpoint-every",
        type=float,
        default=60,
        metavar="SECONDS",
        help="the time between checkpoints (default: 60)",
    )
    add_merge_options(parser)


def _shard(text: str) -> tuple[int, int]:
    try:
        index, count = map(int, text.split("/"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers such as 3/100") from None
    return index, count


def fill_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of ``fill_files``, but for the executor."""
    return {
        "workers": args.workers,
        "shard": args.shard,
        "checkpoint": f"{args.output}.checkpoint" if args.output else None,
        "checkpoint_every": args.checkpoint_every,
        "resume": args.resume,
        "overwrite": args.force,
        **merge_keywords(args),
    }


def cluster(address: str | None) -> Any:
    """Return a context manager that yields the Dask client at that address, or None."""
    if not address:
        return nullcontext()
    distributed = require("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot connect to a Dask scheduler at {address!r}: {error}. "
            "Give the address that it prints when it starts, such as tcp://HOST:8786."
        ) from error
