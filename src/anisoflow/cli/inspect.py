"""``anisoflow inspect``: what a file of tracks, a job file or a result file holds."""

from __future__ import annotations

import argparse
import textwrap

from anisoflow.cli import arguments
from anisoflow.cli.progress import remark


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
        print(starting_configuration(description))
        if description.problem:
            remark(f"warning: [input] is left for you to complete. {description.problem}")


def _job(path: str) -> str:
    from anisoflow import store
    from anisoflow.analysis.results import accumulators_of, sums_under
    from anisoflow.cli import report
    from anisoflow.store.describe import describe_job

    job = store.read_job(path, allow_overlap=True)
    sums = next(iter(accumulators_of(job).values()))
    heading = f"{path} is a job file: {sums.events} events, {sums.tracks} reference tracks."
    return "\n".join([heading, describe_job(job), *report.cut_flow(sums_under(job, "monitor"))])


def _results(path: str) -> str:
    from anisoflow.cli import report
    from anisoflow.store.describe import settings_lines
    from anisoflow.store.results import load_results, read_about

    results, about = load_results(path), read_about(path)
    inputs = dict.fromkeys(span["file"] for span in about["inputs"])
    sections = {
        "Settings": list(settings_lines({**about["settings"], "results": about["choices"]})),
        f"Inputs ({len(inputs)})": [*list(inputs)[:20], *["..."] * (len(inputs) > 20)],
        "Warnings": about["warnings"],
        f"Results ({len(results)})": textwrap.wrap(" ".join(results), 96),
    }
    return "\n".join(
        [
            f"{path} is a result file of anisoflow {about['version']}.",
            report.as_text(results, about),
            "",
            *("\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines),
        ]
    )
