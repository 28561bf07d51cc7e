"""``anisoflow merge``: add job files."""

from __future__ import annotations

import argparse
import re

from anisoflow.cli import arguments
from anisoflow.cli.progress import progress_bar, remark
from anisoflow.cli.running_options import add_merge_options, merge_keywords
from anisoflow.errors import DataWarning, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("jobs", nargs="+", metavar="JOB", help="a path, glob, URL or @list.txt")
    parser.add_argument("-o", "--output", required=True, help="the merged job file to write")
    parser.add_argument(
        "--expect",
        action="append",
        metavar="INPUT",
        help="inputs that the jobs should have read, usually @list.txt; those that no job read "
        "are printed, one on each line",
    )
    arguments.add_quiet(parser)
    add_merge_options(parser)


def _without_numbers(path: object) -> str:
    return re.sub(r"\d+", "", str(path))


def execute(args: argparse.Namespace) -> None:
    from anisoflow import read, store
    from anisoflow.analysis.outputs import check_output, paths_of, refuse_job_as_output
    from anisoflow.store.coverage import missing_inputs

    jobs = read.expand(args.jobs)
    expected = read.expand(args.expect) if args.expect else []
    check_output(args.output, paths_of([*jobs, *expected]))
    # An earlier merge may be replaced, but not the first job of `-o job_*.root`.
    if _without_numbers(args.output) == _without_numbers(jobs[0].path):
        refuse_job_as_output(args.output)
    with progress_bar("jobs", quiet=args.quiet) as bar:
        job = store.merge_jobs([item.path for item in jobs], progress=bar, **merge_keywords(args))
    store.write_job(args.output, job)

    for note in job.notes:
        warn(note, DataWarning)
    missing = missing_inputs(job.ledger, [(item.path, item.tree) for item in expected])
    for name, entries in missing.items():
        if entries:
            warn(f"{name} is only partly covered: no job read {entries}.", DataWarning)
        else:
            print(name)
    read_in = f", with the sums of {job.ledger.entries} entries" if job.ledger.entries else ""
    summary = f"Wrote {args.output}{read_in}."
    if expected:
        summary += f" {len(expected) - len(missing)} of {len(expected)} inputs are covered."
    remark(summary, quiet=args.quiet)
