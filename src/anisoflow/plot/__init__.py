"""The figures of result files. None of them needs a display, or leaves matplotlib changed."""

from anisoflow.plot.figures import demo_figure, write_figures

__all__ = ["demo_figure", "write_figures"]
