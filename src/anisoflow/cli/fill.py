"""``anisoflow fill``: from files of tracks to a job file."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from anisoflow.cli import arguments, process, running_options
from anisoflow.cli.progress import progress_bar, remark
from anisoflow.outputs import JOB, FileKind

if TYPE_CHECKING:
    from anisoflow.analysis.api import Work
    from anisoflow.store import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_config(parser, "the analysis; flags override it")
    parser.add_argument("-o", "--output", metavar="job.root", required=True, help="the job file")
    arguments.add_force(parser)
    arguments.add_quiet(parser)
    arguments.add_input(parser)
    arguments.add_selection(parser)
    running_options.add_fill_options(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow.analysis.api import finish_job
    from anisoflow.store.passes import next_round

    work = prepare(args, JOB)
    sums = finish_job(job := filled(work, args), args.output, args.force)
    work.finish()
    remark(f"Wrote {args.output}: {sums.events} events, {sums.tracks} tracks.", quiet=args.quiet)
    if work.passes.pending:
        remark(str(next_round(job)), quiet=args.quiet)
    elif work.choices.given:
        remark(
            f"A job holds no [results] table: pass -c {args.config} to 'anisoflow results' too.",
            quiet=args.quiet,
        )


def prepare(args: argparse.Namespace, kind: FileKind) -> Work:
    from anisoflow.analysis.api import Work
    from anisoflow.analysis.sections import Configuration

    configuration = Configuration(args.config, arguments.overrides(args))
    return Work.prepare(
        args.files,
        configuration,
        args.output,
        kind,
        args.calibration,
        **running_options.fill_keywords(args),
    )


def calibrated(work: Work, args: argparse.Namespace) -> Work:
    """Make every pass but the last."""
    while pending := work.passes.pending:
        with _reading(args, [f"A pass to calibrate {'; '.join(pending)}."]) as keywords:
            work = work.after_pass(**keywords)
    return work


def filled(work: Work, args: argparse.Namespace) -> Job:
    work = work if work.one_round else calibrated(work, args)
    with _reading(args, work.analysis.chosen or ()) as keywords:
        return work.fill(**keywords)


@contextmanager
def _reading(args: argparse.Namespace, opening: Iterable[str]) -> Iterator[dict[str, Any]]:
    process.prepare_to_fill()
    with (
        running_options.cluster(args.scheduler) as executor,
        progress_bar("entries", quiet=args.quiet, opening=opening) as bar,
    ):
        yield {"progress": bar, "executor": executor}
