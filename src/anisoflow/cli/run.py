"""``anisoflow run``: from files of tracks to a result file."""

from __future__ import annotations

import argparse

from anisoflow.cli import arguments, fill, running_options
from anisoflow.outputs import RESULTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_config(parser, "the analysis; flags override it")
    arguments.add_force(parser)
    arguments.add_quiet(parser)
    arguments.add_input(parser)
    arguments.add_selection(parser)
    arguments.add_choices(parser)
    running_options.add_fill_options(parser)


def execute(args: argparse.Namespace) -> None:
    arguments.require_output(args)
    from anisoflow.cli.results import deliver

    work = fill.prepare(args, RESULTS)
    deliver(fill.filled(work, args), work.choices, args)
    work.finish()
