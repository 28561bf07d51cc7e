"""``anisoflow plot``: draw the figures of a result file."""

from __future__ import annotations

import argparse

from anisoflow.cli.arguments import add_force


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="FILE", help="a result file, from 'run' or 'results'")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the directory for the figures"
    )
    parser.add_argument("--format", choices=("png", "pdf"), default="png", help="default: png")
    parser.add_argument(
        "--select",
        metavar="PATTERN",
        action="append",
        default=[],
        help="only the figures whose names match, such as 'v2_pt*'; may be repeated",
    )
    add_force(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.plot import write_figures

    for path in write_figures(
        args.results, args.output, args.format, args.select, overwrite=args.force
    ):
        print(path)
