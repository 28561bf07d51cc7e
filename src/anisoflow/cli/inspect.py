"""``anisoflow inspect``: what a file of tracks, a job file or a result file holds."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from anisoflow.cli import arguments
from anisoflow.cli.progress import remark

_INPUTS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file of tracks, a job or a result file")
    arguments.add_input(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow import read, store

    item = read.expand(args.file)[0]
    kind = store.stored_kind(item.path)
    if kind == "job":
        print(_job(item.path))
    elif kind == "results":
        print(_results(item.path))
    else:
        from anisoflow.analysis.starter import starting_configuration

        description = read.describe(item, read.Source.from_dict(arguments.overrides(args)["input"]))
        print(starting_configuration(description, item))
        if description.problem:
            remark(f"warning: [input] is left for you to complete. {description.problem}")


def _job(path: str) -> str:
    from anisoflow import store
    from anisoflow.analysis.results import accumulators_of, sums_under
    from anisoflow.cli import summary
    from anisoflow.labels import first_few
    from anisoflow.store.coverage import what_is_missing
    from anisoflow.store.variations import nominal_job

    job = store.read_job(path, allow_overlap=True)
    main = next(iter(accumulators_of(job).values()))
    trees: dict[object, list[store.Span]] = {}
    for span in job.ledger:
        trees.setdefault(span.identity, []).append(span)
    inputs = []
    for first, *others in trees.values():
        read = sum(span.stop - span.start for span in (first, *others))
        inputs.append(first.input + (f": {read} of {first.total} entries" if first.tree else ""))
    sections = {
        "Settings": list(_settings(job.settings)),
        "Sums and their axes": [
            f"{name}: {', '.join(repr(a) for a in sums.axes if not a.name.startswith('_')) or '-'}"
            for name, sums in nominal_job(job).sums.items()
        ],
        f"Inputs ({job.ledger.entries} entries read)": first_few(inputs, _INPUTS_SHOWN),
        "Notes": [*job.notes, *what_is_missing(job)],
    }
    heading = f"{path} is a job file: {main.events} events, {main.tracks} reference tracks."
    return "\n".join([heading, *_titled(sections), *summary.cut_flow(sums_under(job, "monitor"))])


def _results(path: str) -> str:
    from anisoflow.cli import summary
    from anisoflow.labels import first_few
    from anisoflow.store.results import load_results, read_about

    results, about = load_results(path), read_about(path)
    inputs = list(dict.fromkeys(span["file"] for span in about["inputs"]))
    sections = {
        "Settings": list(_settings({**about["settings"], "results": about["choices"]})),
        f"Inputs ({len(inputs)})": first_few(inputs, _INPUTS_SHOWN),
        "Warnings": about["warnings"],
        f"Results ({len(results)})": textwrap.wrap(" ".join(results), 96),
    }
    heading = f"{path} is a result file of anisoflow {about['version']}."
    return "\n".join([heading, summary.as_text(results, about), "", *_titled(sections)])


def _titled(sections: Mapping[str, list[str]]) -> list[str]:
    return ["\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines]


def _settings(settings: Mapping[str, Any]) -> Iterator[str]:
    from anisoflow.labels import flattened

    # What variations change says more than all that they are.
    variations = settings.get("variations") or {}
    changes = {name: {"group": own["group"], **own["changes"]} for name, own in variations.items()}
    return (f"{key} = {value}" for key, value in flattened({**settings, "variations": changes}))
