"""What every flow method shares: axes, filling from Awkward arrays, adding, slicing and saving."""

from anisoflow.accumulate.accumulator import Accumulator

__all__ = ["Accumulator"]
