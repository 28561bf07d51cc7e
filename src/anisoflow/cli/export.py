"""``anisoflow export``: write a result file as CSV, as a HEPData submission or as YODA."""

from __future__ import annotations

import argparse
import sys

from anisoflow.cli.arguments import add_force


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="FILE", help="a result file, from 'run' or 'results'")
    parser.add_argument("--csv", metavar="OUT.csv", help="write one table, a line for each bin")
    parser.add_argument(
        "--hepdata",
        metavar="DIR",
        help="write a HEPData submission to a new directory, or to NAME.tar.gz for upload",
    )
    parser.add_argument("--yoda", metavar="OUT.yoda", help="write scatters for Rivet's tools")
    parser.add_argument(
        "--select",
        metavar="PATTERN",
        action="append",
        default=[],
        help="only the results whose names match, such as 'v2_*_pt'; may be repeated "
        "(default: all but the counts of tracks and events)",
    )
    add_force(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.export.tables import write_tables

    outputs = {"hepdata": args.hepdata, "csv": args.csv, "yoda": args.yoda}
    names = write_tables(args.results, select=args.select, overwrite=args.force, **outputs)
    for output in filter(None, outputs.values()):
        print(f"Wrote {len(names)} results to {output}", file=sys.stderr)
