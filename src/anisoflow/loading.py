"""Accumulators from stored sums."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from anisoflow import store
from anisoflow.accumulate import MAIN_LABEL, Accumulator
from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.methods import method_class
from anisoflow.store.coverage import what_is_missing
from anisoflow.store.passes import PASS, next_round
from anisoflow.store.sums import Sums
from anisoflow.store.variations import varied_job


def restore(
    settings: Mapping[str, Any], sums: dict[str, Sums], provenance: store.Provenance | None = None
) -> Accumulator:
    """Rebuild the accumulator that had these settings, around its sums."""
    method = method_class(settings["method"])
    return method._restore(settings, sums, provenance or store.Provenance())


def accumulator_of(
    job: store.Job, label: str = MAIN_LABEL, place: object = "The job"
) -> Accumulator:
    """Return one accumulator of a job, which shares its sums and remembers their origin."""
    settings = job.settings["accumulators"]
    if label not in settings:
        raise InputError(
            f"{place} has no accumulator {label!r}: choose from {list(settings)}."
            + suggestion(label, settings)
        )
    provenance = store.Provenance(job.settings["analysis"], job.ledger, tuple(job.notes))
    own = (name for name in job.sums if name.startswith(f"{label}/"))
    sums = {name.removeprefix(f"{label}/"): job.sums[name] for name in own}
    return restore(settings[label], sums, provenance)


def load(
    path: str | os.PathLike[str],
    label: str | None = None,
    *,
    variation: str | None = None,
    allow_overlap: bool = False,
) -> Any:
    """Read an accumulator from a job file, which ``hadd`` may have merged.

    Use it to work with a job's sums in Python: to add them, slice them or take any flow from them.
    For the result file of ``anisoflow run``, use :func:`load_results`.

    Parameters
    ----------
    path : path
        Written by ``save``, ``anisoflow fill`` or ``anisoflow merge``.
    label : str, optional
        Which of the file's ``[methods.<label>]`` to return. By default, the main accumulator.
    variation : str, optional
        Which of the file's ``[variations.<name>]`` to take it from. By default, none.
    allow_overlap : bool
        Accept a file in which events were counted twice.

    Examples
    --------
    >>> import anisoflow as af
    >>> af.Cumulants().fill(af.toy(100)).save("job.root")
    >>> af.load("job.root").events
    100
    """
    job = store.read_job(path, allow_overlap=allow_overlap)
    job = job if variation is None else varied_job(job, variation, path)
    sums = accumulator_of(job, MAIN_LABEL if label is None else label, path)
    # One shard is a part by design, and is loaded to be added to the others.
    is_shard = len({span.job for span in job.ledger}) == 1 and "checkpoint" not in job.settings
    unfinished = [f"These are not the analysis's sums. {next_round(job)}"] * (PASS in job.settings)
    for note in [*unfinished, *job.notes, *([] if is_shard else what_is_missing(job))]:
        warn(f"{path}: {note}", DataWarning)
    return sums
