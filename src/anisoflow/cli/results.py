"""``anisoflow results``: from job files to a result file."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from anisoflow.cli import arguments, running_options
from anisoflow.cli.progress import progress_bar, remark
from anisoflow.outputs import RESULTS, PathLike, check_output

if TYPE_CHECKING:
    from anisoflow.analysis.choices import Choices
    from anisoflow.store import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "jobs", nargs="+", metavar="JOB", help="a job file: a path, a glob, a URL or @list.txt"
    )
    arguments.add_config(parser, "its [results] table is used; flags override it")
    arguments.add_force(parser)
    arguments.add_quiet(parser)
    arguments.add_choices(parser)
    parser.add_argument(
        "--variation", metavar="NAME", help="give this variation's results, and not the nominal"
    )
    running_options.add_merge_options(parser)


def execute(args: argparse.Namespace) -> None:
    arguments.require_output(args)
    from anisoflow import read, store
    from anisoflow.analysis.disagreements import disagreements
    from anisoflow.analysis.sections import Configuration
    from anisoflow.analysis.variations import with_late_variations
    from anisoflow.analysis.varied_results import one_variation
    from anisoflow.read.inputs import paths_of

    configuration = Configuration(args.config, arguments.overrides(args))
    choices, jobs = configuration.choices(), read.expand(args.jobs)
    if args.output is not None:
        used: list[PathLike] = [*paths_of(jobs), *choices.files, *configuration.files]
        check_output(args.output, RESULTS, used, overwrite=args.force)
    with progress_bar("jobs", quiet=args.quiet) as bar:
        paths = [job.path for job in jobs]
        job = store.merge_jobs(paths, progress=bar, **running_options.merge_keywords(args))
    job = with_late_variations(job, configuration.changes())
    job.note(disagreements(configuration, job))
    if args.variation is not None:
        job, choices = one_variation(job, choices, args.variation)
    deliver(job, choices, args)


def deliver(job: Job, choices: Choices, args: argparse.Namespace) -> None:
    """Make the results, write them and print them."""
    from anisoflow.analysis.results import make_results
    from anisoflow.cli import summary

    results = make_results(job, choices)
    if args.output is not None:
        results.write(args.output, overwrite=args.force)
    table = summary.as_text(results.histograms, results.about)
    if args.json:
        remark(table, quiet=args.quiet)
    print(summary.as_json(results.histograms, results.about) if args.json else table)
    if args.output is not None:
        remark(f"Wrote {args.output}: {len(results.histograms)} results.", quiet=args.quiet)
