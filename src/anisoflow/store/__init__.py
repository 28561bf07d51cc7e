"""Sums on disk and in transit: job files, the ledger of what was read, and result files.

Nothing here knows what the sums mean. ``docs/reference/formats.md`` describes the files.
"""

from anisoflow.store.axes import axis_difference
from anisoflow.store.job import Job, Provenance
from anisoflow.store.jobfile import write_job
from anisoflow.store.ledger import Ledger, Span
from anisoflow.store.merging import merge_jobs, read_job
from anisoflow.store.rootfile import stored_kind
from anisoflow.store.settings import settings_difference
from anisoflow.store.sums import add_sums, pack, unpack

__all__ = [
    "Job",
    "Ledger",
    "Provenance",
    "Span",
    "add_sums",
    "axis_difference",
    "merge_jobs",
    "pack",
    "read_job",
    "settings_difference",
    "stored_kind",
    "unpack",
    "write_job",
]
