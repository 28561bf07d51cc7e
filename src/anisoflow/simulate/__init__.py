"""Toy events with known flow."""

from anisoflow.simulate.model import ToyModel, toy
from anisoflow.simulate.species import Species

__all__ = ["Species", "ToyModel", "toy"]
