"""A job file in words, for ``anisoflow inspect``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from anisoflow.store.coverage import what_is_missing
from anisoflow.store.job import Job
from anisoflow.store.ledger import Span
from anisoflow.store.settings import to_json

_INPUTS_SHOWN = 20


def describe_job(job: Job) -> str:
    """List a job's settings, sums, inputs and notes."""
    sums = (
        f"{name}: {', '.join(repr(a) for a in layout.axes if not a.name.startswith('_')) or '-'}"
        for name, layout in job.layouts.items()
    )
    sections = {
        "Settings": list(settings_lines(job.settings)),
        "Sums and their axes": list(sums),
        f"Inputs ({job.ledger.entries} entries read)": _inputs(job),
        "Notes": [*job.notes, *what_is_missing(job)],
    }
    return "\n".join(
        "\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines
    )


def settings_lines(settings: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from settings_lines(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key} = {to_json(value)}"


def _inputs(job: Job) -> list[str]:
    trees: dict[object, list[Span]] = defaultdict(list)
    for span in job.ledger:
        trees[span.identity].append(span)
    lines = []
    for spans in trees.values():
        first, read = spans[0], sum(span.stop - span.start for span in spans)
        lines.append(first.input + (f": {read} of {first.total} entries" if first.tree else ""))
    if len(lines) > _INPUTS_SHOWN:
        lines[_INPUTS_SHOWN:] = [f"and {len(lines) - _INPUTS_SHOWN} more"]
    return lines
