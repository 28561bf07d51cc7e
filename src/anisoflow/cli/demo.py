"""``anisoflow demo``: simulate, analyse the file, compare with the truth, and draw."""

from __future__ import annotations

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from anisoflow.cli import process
from anisoflow.cli.arguments import add_force
from anisoflow.cli.progress import progress_bar, remark
from anisoflow.errors import InputError
from anisoflow.outputs import FIGURE, RESULTS, check_output, make_directory

_EVENTS = 15_000
_TOY: dict[str, Any] = {"multiplicity": 400, "v2": 0.08, "pairs": 120}
_ANALYSIS = {
    "axes": {
        "pt": {"edges": [0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 2.0]},
        "rapidity": {"bins": 8, "range": [-1, 1]},
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        default="anisoflow-demo",
        help="the directory for flow.root and flow.png (default: anisoflow-demo)",
    )
    parser.add_argument(
        "--events", type=int, default=_EVENTS, metavar="N", help=f"default: {_EVENTS}"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")
    add_force(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.analysis.api import Work
    from anisoflow.analysis.results import make_results
    from anisoflow.analysis.sections import Configuration
    from anisoflow.cli.summary import measurement
    from anisoflow.simulate import ToyModel

    if args.events < 1 or args.seed < 0:
        raise InputError("--events must be 1 or more, and --seed 0 or more.")
    directory = make_directory(args.output)
    output, figure = directory / "flow.root", directory / "flow.png"
    check_output(output, RESULTS, overwrite=args.force)
    check_output(figure, FIGURE, overwrite=args.force)

    process.prepare_to_fill()
    model = ToyModel(**_TOY)
    remark(
        f"Simulating {args.events} events of {_TOY['multiplicity']} tracks, of which "
        f"{_TOY['pairs']} pairs are correlated by something other than flow."
    )
    with TemporaryDirectory(dir=directory) as scratch:
        events = Path(scratch, "events.root")
        model.write(events, args.events, args.seed, compress=False)
        remark("Analysing the ROOT file.")
        work = Work.prepare(events, Configuration(_ANALYSIS), None, RESULTS)
        with progress_bar("events", quiet=False) as bar:
            results = make_results(work.fill(progress=bar), work.choices)
    results.write(output, overwrite=args.force)

    truth = float(model.truth(2))
    for order in (2, 4, 6):
        text, reason = measurement(results.histograms[f"v2_{order}"], ())
        print(f"v2{{{order}}} = {text}   truth {truth:.4f}" + (f"  ({reason})" if reason else ""))
    print("The pairs raise v2{2}. The higher orders are nearly blind to them.")
    _draw(model, output, figure, args.force)
    remark(f"Wrote {output} and {figure}.")


def _draw(model: Any, results: Path, figure: Path, overwrite: bool) -> None:
    import numpy as np

    from anisoflow.plot import demo_figure

    def truth_in(axis: str, low: float, high: float) -> Any:
        edges = np.linspace(low, high, 201)
        centres = (edges[1:] + edges[:-1]) / 2
        return lambda x: np.interp(x, centres, model.truth(2, **{axis: edges}))

    demo_figure(
        results,
        figure,
        {"pt": truth_in("pt", 0, 2), "rapidity": truth_in("rapidity", -1, 1)},
        overwrite=overwrite,
    )
