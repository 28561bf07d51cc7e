"""``anisoflow report``: write one page of HTML with all that a review needs."""

from __future__ import annotations

import argparse
import sys

from anisoflow.cli.arguments import add_force


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="FILE", help="a result file, from 'run' or 'results'")
    parser.add_argument("-o", "--output", metavar="OUT.html", required=True, help="the page")
    parser.add_argument("--title", metavar="TEXT", help="the heading of the page")
    add_force(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.report.page import write_report

    write_report(args.results, args.output, title=args.title, overwrite=args.force)
    print(f"Wrote {args.output}", file=sys.stderr)
