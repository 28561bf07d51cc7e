"""What every flow method shares: axes, filling from Awkward arrays, adding, slicing and saving."""

from anisoflow.accumulate.accumulator import Accumulator
from anisoflow.accumulate.binned import MAIN_LABEL

__all__ = ["MAIN_LABEL", "Accumulator"]
