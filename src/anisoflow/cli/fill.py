"""``anisoflow fill``: from files of tracks to a job file."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from anisoflow.cli import arguments, running_options
from anisoflow.cli.progress import progress_bar, remark

if TYPE_CHECKING:
    from anisoflow.analysis.api import Work
    from anisoflow.store import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_config(parser, "the analysis; flags override it")
    parser.add_argument("-o", "--output", metavar="job.root", required=True, help="the job file")
    arguments.add_quiet(parser)
    arguments.add_input(parser)
    arguments.add_selection(parser)
    running_options.add_fill_options(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.analysis.api import finish_job

    work = prepare(args)
    with filled(work, args) as job:
        sums = finish_job(job, args.output)
    remark(f"Wrote {args.output}: {sums.events} events, {sums.tracks} tracks.", quiet=args.quiet)
    if work.choices.given:
        remark(
            f"A job holds no [results] table: pass -c {args.config} to 'anisoflow results' too.",
            quiet=args.quiet,
        )


def prepare(args: argparse.Namespace) -> Work:
    from anisoflow.analysis.api import Work
    from anisoflow.analysis.sections import Configuration

    configuration = Configuration(args.config, arguments.overrides(args))
    return Work.prepare(args.files, configuration, args.output, skip_bad=args.skip_bad)


@contextmanager
def filled(work: Work, args: argparse.Namespace) -> Iterator[Job]:
    """Yield the job. Its checkpoint lasts until the block has written the output."""
    with running_options.fill_keywords(args) as running:
        with progress_bar("entries", quiet=args.quiet, opening=work.analysis.chosen or ()) as bar:
            job = work.fill(progress=bar, **running)
        yield job
