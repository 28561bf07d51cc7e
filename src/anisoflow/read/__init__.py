"""Files to tracks.

`iterate` is all that an analysis script needs. Under it, `expand` lists the files, `resolve`
completes a `Source` from the first, `survey` finds each file's extents, and `chunks` reads any
range of an extent.
"""

from anisoflow.read import oversampling
from anisoflow.read.chunk import Chunk
from anisoflow.read.description import Description, describe
from anisoflow.read.events import iterate
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.extents import CHUNK_SIZE, Extent, chunks, survey
from anisoflow.read.inputs import Input, expand, read_text
from anisoflow.read.resolution import Resolution, choices_of_other_kinds, resolve
from anisoflow.read.root.layouts import Layout, Match, layout_names
from anisoflow.read.source import Source

__all__ = [
    "CHUNK_SIZE",
    "Chunk",
    "Description",
    "Expression",
    "Extent",
    "Input",
    "Layout",
    "Match",
    "Resolution",
    "Source",
    "choices_of_other_kinds",
    "chunks",
    "describe",
    "expand",
    "iterate",
    "layout_names",
    "oversampling",
    "read_text",
    "resolve",
    "survey",
]
