"""Files that are not ROOT's: the event generators' own formats, plain tables, and Parquet.

A `Format` finds the events of a file with a `Cursor`, and turns their rows into columns. Another
package adds one under the entry point ``anisoflow.formats``.
"""

from anisoflow.read.models.cursor import Cursor, Rows
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks
from anisoflow.read.models.numbers import parse_columns

__all__ = ["Cursor", "Format", "FoundEvent", "ParsedTracks", "Rows", "parse_columns"]
