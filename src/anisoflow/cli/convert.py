"""``anisoflow convert``: any input, after cuts, as a compact ROOT tree or Parquet file."""

from __future__ import annotations

import argparse

from anisoflow.cli import arguments, running_options
from anisoflow.cli.progress import progress_bar, remark


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_config(parser, "an analysis, of which [input] and [cuts] are used")
    add = parser.add_argument
    add("-o", "--output", metavar="tracks.root", required=True, help="or tracks.parquet")
    add(
        "--columns",
        type=lambda text: text.replace(",", " ").split(),
        action="extend",
        default=[],
        metavar="ncoll,t",
        help="further columns to keep, of tracks or of events",
    )
    add("--single", action="store_true", help="round real numbers to 7 digits, for half the size")
    arguments.add_force(parser)
    arguments.add_quiet(parser)
    arguments.add_input(parser)
    group = parser.add_argument_group("cuts", "Each may be repeated, and replaces the file's.")
    group.add_argument("--cut", action="append", metavar="CUT", help="on tracks")
    group.add_argument("--event-cut", action="append", metavar="CUT", help="on events")
    running_options.add_merge_options(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.analysis.conversion import Conversion
    from anisoflow.analysis.sections import Configuration

    conversion = Conversion(
        args.files,
        Configuration(args.config, arguments.overrides(args)),
        args.output,
        columns=args.columns,
        overwrite=args.force,
        **running_options.merge_keywords(args),
    )
    with progress_bar("entries", quiet=args.quiet, opening=conversion.chosen) as bar:
        events, tracks = conversion.write(single=args.single, progress=bar)
    remark(f"Wrote {args.output}: {events} events, {tracks} tracks.", quiet=args.quiet)
