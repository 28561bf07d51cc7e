"""``anisoflow merge``: add job files."""

from __future__ import annotations

import argparse

from anisoflow.cli import arguments
from anisoflow.cli.progress import progress_bar, remark
from anisoflow.cli.running_options import add_merge_options, merge_keywords
from anisoflow.errors import DataWarning, warn
from anisoflow.outputs import JOB, check_output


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
    arguments.add_force(parser)
    arguments.add_quiet(parser)
    add_merge_options(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow import read, store
    from anisoflow.read.inputs import paths_of
    from anisoflow.store.coverage import expect, missing_inputs, what_is_missing
    from anisoflow.store.jobfile import refuse_loss_of_inputs
    from anisoflow.store.passes import next_round

    jobs = read.expand(args.jobs)
    expected = read.expand(args.expect) if args.expect else []
    check_output(args.output, JOB, paths_of([*jobs, *expected]), overwrite=args.force)
    with progress_bar("jobs", quiet=args.quiet) as bar:
        job = store.merge_jobs([item.path for item in jobs], progress=bar, **merge_keywords(args))
    if not args.force:
        refuse_loss_of_inputs(args.output, job.ledger)
    missing = missing_inputs(job.ledger, [(item.path, item.tree) for item in expected])
    expect(job.ledger, [(item.path, item.tree) for item in expected if str(item) in missing])
    store.write_job(args.output, job, overwrite=args.force)

    for note in job.notes:
        warn(note, DataWarning)
    for name, entries in missing.items():
        if entries:
            warn(f"{name} is only partly covered: no job read {entries}.", DataWarning)
        else:
            print(name)
    read_in = f", with the sums of {job.ledger.entries} entries" if job.ledger.entries else ""
    summary = f"Wrote {args.output}{read_in}."
    if expected:
        summary += f" {len(expected) - len(missing)} of {len(expected)} inputs are covered."
    elif lacking := what_is_missing(job):  # No warning, since a merge may be one stage of several.
        summary += f" It is not yet complete. {' '.join(lacking)}"
    remark(summary, quiet=args.quiet)
    if advice := next_round(job, args.output, merged=True):
        remark(advice, quiet=args.quiet)
