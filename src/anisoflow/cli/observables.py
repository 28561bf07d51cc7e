"""``anisoflow observables``: the catalogue."""

from __future__ import annotations

import argparse
from fnmatch import fnmatchcase

from anisoflow.errors import InputError

_NOTATION = """\
<...> is a correlator and K[...] a joint cumulant. A, B, C and D are ranges of eta in rising order,
R is a forward one, and P and N are the two charges. A prime marks a particle of interest in a bin.
Sources are arXiv numbers. To measure some, put this in analysis.toml:

[methods.observables]
names = ["c4_3sub(2)", "rho_vn_pt(2)"]
eta = [-0.8, 0.8]"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="list only these; patterns such as 'pt_*' work too"
    )


def execute(args: argparse.Namespace) -> None:
    from anisoflow.methods.observables.catalogue import hint, rows

    patterns = [name.partition("(")[0].strip() for name in args.names]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in rows()):
            advice = hint(pattern, rows()) or " Without a name, all are listed."
            raise InputError(f"No observable matches {pattern!r}.{advice}")
    for row in rows().values():
        if any(fnmatchcase(row.name, pattern) for pattern in patterns or ["*"]):
            lines = [f"{row.called()}: {row.about}", f"= {row.definition}", row.reference]
            print("\n    ".join(filter(None, lines)), end="\n\n")
    if not patterns:
        print(_NOTATION)
