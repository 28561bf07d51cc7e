"""``anisoflow calibrate``: write the calibrations of a configuration to a small file."""

from __future__ import annotations

import argparse

from anisoflow.cli import arguments, fill, running_options
from anisoflow.cli.progress import remark
from anisoflow.errors import InputError
from anisoflow.outputs import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="files of tracks, on which every pass but the last is made; or a pass's merged job",
    )
    arguments.add_config(parser, "the analysis; flags override it")
    parser.add_argument("-o", "--output", metavar="calibration.json", required=True)
    arguments.add_force(parser)
    arguments.add_quiet(parser)
    arguments.add_input(parser)
    arguments.add_selection(parser)
    running_options.add_fill_options(parser)


def execute(args: argparse.Namespace) -> None:
    from anisoflow import read, store
    from anisoflow.analysis.passes.progress import Passes
    from anisoflow.analysis.passes.stored import CALIBRATION, write_calibration
    from anisoflow.analysis.sections import Configuration

    paths, work = [item.path for item in read.expand(args.files)], None
    if store.stored_kind(paths[0]) == "job":
        configuration = Configuration(args.config, arguments.overrides(args))
        check_output(args.output, CALIBRATION, [*paths, *configuration.files], overwrite=args.force)
        job = store.merge_jobs(paths, **running_options.merge_keywords(args))
        check_output(args.output, CALIBRATION, job.ledger.files, overwrite=args.force)
        passes = Passes(configuration.analysis(), configuration.choices())
        passes = passes.taking(args.calibration).taking(job)
    else:
        work = fill.prepare(args, CALIBRATION)
        passes = fill.calibrated(work, args).passes
    if not passes.calibration:
        raise InputError("This configuration needs no calibration. Give it to 'anisoflow run'.")
    write_calibration(args.output, passes.calibration, overwrite=args.force)
    if work:
        work.finish()
    left = f"calibrates {'; '.join(passes.pending)}" if passes.pending else "is the last"
    remark(
        f"Wrote {args.output}: {'; '.join(passes.calibration)}. Give it to 'fill' or 'run' as "
        f"--calibration {args.output}. The next pass {left}.",
        quiet=args.quiet,
    )
