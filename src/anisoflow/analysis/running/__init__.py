"""Running an analysis over many files: on one core, on several, or on a Dask cluster."""

from anisoflow.analysis.running.run import fill_files

__all__ = ["fill_files"]
