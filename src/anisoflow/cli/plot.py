"""``anisoflow plot``: draw the figures of a result file, or compare it with others."""

from __future__ import annotations

import argparse
from pathlib import Path

from anisoflow.cli.arguments import add_force
from anisoflow.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        metavar="FILE",
        nargs="+",
        help="a result file, from 'run' or 'results'; several are overlaid, with ratios",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the directory for the figures"
    )
    parser.add_argument("--format", choices=("png", "pdf"), default="png", help="default: png")
    parser.add_argument(
        "--select",
        metavar="PATTERN",
        action="append",
        default=[],
        help="only the figures or results whose names match, such as 'v2_pt*'; may be repeated",
    )
    parser.add_argument(
        "--published",
        metavar="[RESULT=]FILE[:TABLE]",
        action="append",
        default=[],
        help="overlay HEPData YAML or YODA, and give the chi-square: Table1.yaml, or "
        "'v2_4_pt[centrality=30:40]=ALICE.yoda:d09-x01-y01'; may be repeated",
    )
    parser.add_argument(
        "--label",
        metavar="TEXT",
        action="append",
        default=[],
        help="in a comparison, the legend's name for each result file, then for each table",
    )
    add_force(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.plot import write_figures
    from anisoflow.plot.comparison import comparison
    from anisoflow.published import SUFFIXES

    def is_table(name: str) -> bool:
        files = (name, name.rpartition(":")[0] or name)
        return any(file.lower().endswith(SUFFIXES) or Path(file).is_dir() for file in files)

    files = [name for name in args.results if not is_table(name)]
    published = [*filter(is_table, args.results), *args.published]
    if len(files) == 1 and not published:
        if args.label:
            raise InputError("--label names the files of a comparison. Give a second file.")
        paths = write_figures(files[0], args.output, args.format, args.select, overwrite=args.force)
    else:
        agreements, paths = comparison(
            files, published, args.output, args.label, args.select, args.format, args.force
        )
        print(*agreements, sep="\n")
    print(*paths, sep="\n")
