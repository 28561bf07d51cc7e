"""``anisoflow export``: write a result file as CSV or as a HEPData submission."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from anisoflow.cli.arguments import add_force
from anisoflow.errors import InputError
from anisoflow.outputs import CSV, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="FILE", help="a result file, from 'run' or 'results'")
    parser.add_argument("--csv", metavar="OUT.csv", help="write one table, a line for each bin")
    parser.add_argument(
        "--hepdata",
        metavar="DIR",
        help="write a HEPData submission to a new directory, or to NAME.tar.gz for upload",
    )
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
    if not args.csv and not args.hepdata:
        raise InputError("Say what to write: --csv OUT.csv, --hepdata DIR, or both.")
    if args.csv and Path(args.csv).suffix.lower() == ".root":
        raise InputError(f"--csv would write text to {args.csv}. Give a name that ends in .csv.")

    from anisoflow.export.csv_file import write_csv
    from anisoflow.export.hepdata import write_hepdata
    from anisoflow.export.rows import select
    from anisoflow.store.results import load_results, read_about

    results = select(load_results(args.results), args.select)
    if args.csv:
        check_output(args.csv, CSV, [args.results], overwrite=args.force)
    others = {Path(name).resolve() for name in (args.results, args.csv) if name}
    if args.hepdata and Path(args.hepdata).resolve() in others:
        raise InputError(f"{args.hepdata} is the input or the table. Choose another name.")
    if args.hepdata:
        write_hepdata(args.hepdata, results, read_about(args.results), overwrite=args.force)
        print(f"Wrote {len(results)} results to {args.hepdata}", file=sys.stderr)
    if args.csv:
        write_csv(args.csv, results, overwrite=args.force)
        print(f"Wrote {len(results)} results to {args.csv}", file=sys.stderr)
