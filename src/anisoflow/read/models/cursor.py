"""Walking through a file by lines, by blocks of rows or by bytes, in bounded memory."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read.models.stream import Stream

MAX_LINE_BYTES = 2**20
MAX_PARTICLES = 5_000_000
MAX_EVENT_BYTES = 2**30
_BUFFER_BYTES = 2**20


class CutOffError(InputError):
    """The file ends inside an event. Those before it are whole."""


class Rows(NamedTuple):
    """The rows of ``size`` particles, still unparsed, and the number of their first line."""

    text: bytes = b""
    size: int = 0
    line: int = 0


def shown(line: bytes) -> str:
    """A line for a message."""
    text = " ".join(line[:400].decode(errors="replace").split())
    return repr(text if len(text) <= 70 else f"{text[:67]}...")


class Cursor:
    """A place in a file. A format sets ``event`` to the number of its event, for messages."""

    def __init__(self, stream: Stream, *, binary: bool = False) -> None:
        self.stream, self._binary = stream, binary
        self.digest: Any = None
        #: The first byte of each line that `rows_until` has just passed.
        self.initials = b""
        self.seek(0, 0)

    def seek(self, offset: int, lines: int) -> None:
        """Go to an earlier cursor's ``offset`` and ``lines``."""
        self._pieces = self.stream.pieces(offset)
        self._buffer, self._base, self._at = b"", offset, 0
        # Where each line of the buffer ends, and its first byte.
        self._ends: Any = ()
        self._initials = b""
        self._lines_before, self._row = lines, 0
        self._exhausted = self._lacks_newline = False
        self.event: int | None = None

    @property
    def offset(self) -> int:
        """The number of bytes that have been passed."""
        return self._base + self._at

    @property
    def lines(self) -> int:
        """The number of lines that have been passed."""
        return self._lines_before + self._row

    @property
    def unended(self) -> bool:
        """Whether the line just passed is the last and has no newline, so may not be whole."""
        return self._lacks_newline and self._row == len(self._ends)

    def _more(self) -> bool:
        """Lengthen the buffer, and return whether the file had more."""
        if self._exhausted:
            return False
        pieces = [self._buffer[self._at :]]
        if len(pieces[0]) > MAX_EVENT_BYTES:
            raise self._error(f"an event is longer than the limit of {MAX_EVENT_BYTES >> 20} MB")
        wanted = max(_BUFFER_BYTES, min(len(pieces[0]), MAX_EVENT_BYTES // 8))
        while wanted > 0 and not self._exhausted:
            pieces.append(next(self._pieces, b""))
            wanted -= len(pieces[-1])
            self._exhausted = not pieces[-1]
            if self.digest:
                self.digest.update(pieces[-1])
        self._base, self._lines_before = self.offset, self.lines
        self._buffer, self._at, self._row = b"".join(pieces), 0, 0
        if not self._binary:
            self._find_lines()
        return True

    def _find_lines(self) -> None:
        from anisoflow.kernels.text import find_lines  # It brings Numba, which is slow.

        if self._base == 0 and self._buffer.startswith(codecs.BOM_UTF8):
            self._at = len(codecs.BOM_UTF8)
        if self._exhausted:
            # A crash can leave zeros at the end, and DOS ends a file with Ctrl-Z.
            self._buffer = self._buffer.rstrip(b"\0\x1a")
            whole = self._buffer.rfind(b"\n") + 1
            if self.stream.broken:
                self._buffer = self._buffer[:whole]
            elif self._buffer[whole:].strip():
                self._buffer += b"\n"
                self._lacks_newline = True
        text = np.frombuffer(self._buffer, np.uint8)
        for room in (len(text) // 16, len(text) + 1):  # The first is enough, but for short lines.
            ends, initials = np.empty(room, np.int64), np.empty(room, np.uint8)
            count, longest = find_lines(text, min(self._at, len(text)), ends, initials)
            if count < room:
                break
        self._ends, self._initials = ends[:count].data, initials[:count].tobytes()
        if longest > MAX_LINE_BYTES:
            lengths = np.diff(ends[:count], prepend=0, append=len(text))
            raise InputError(
                f"line {self.lines + 1 + lengths.argmax()} is longer than the limit of "
                f"{MAX_LINE_BYTES >> 20} MB. The file is damaged, or is not text"
            )

    def _pass(self, count: int) -> Rows:
        start, first = self._at, self._lines_before + self._row + 1
        if count:
            self._row += count
            self._at = self._ends[self._row - 1] + 1
        return Rows(self._buffer[start : self._at], count, first)

    def peek(self) -> bytes:
        """The next line that is not blank, without passing it; empty at the end of the file."""
        while True:
            while self._row == len(self._ends):
                if not self._more():
                    return b""
            end = self._ends[self._row]
            if line := self._buffer[self._at : end].strip():
                return line
            self._at, self._row = end + 1, self._row + 1

    def line(self) -> bytes:
        """Pass and return the next line that is not blank; empty at the end of the file."""
        if line := self.peek():
            self._at, self._row = self._ends[self._row] + 1, self._row + 1
        return line

    def rows(self, count: int) -> Rows:
        """Pass and return that many lines."""
        self.check_count(count)
        while self._row + count > len(self._ends):
            if not self._more():
                self._pass(len(self._ends) - self._row)
                raise self.cut_off()
        rows = self._pass(count)
        if count and self.unended and _last_is_short(rows.text):
            raise self.cut_off()
        return rows

    def rows_until(self, *openings: bytes) -> Rows:
        """Pass and return the lines before the next that opens in one of these ways, or the end."""
        stop = self._next_opening(openings)
        while stop == len(self._ends) and self._more():
            stop = self._next_opening(openings)
        self.initials = self._initials[self._row : stop]
        rows = self._pass(stop - self._row)
        if rows.text[-3:-1].strip() != rows.text[-3:-1]:  # blank lines may follow the last row
            text = rows.text.rstrip()
            size = rows.size - rows.text.count(b"\n", len(text)) + 1
            rows = Rows(text + b"\n", size, rows.line) if text else Rows()
        if rows.size and self.unended and _last_is_short(rows.text):
            raise self.cut_off()
        return rows

    def _next_opening(self, openings: tuple[bytes, ...]) -> int:
        stop = len(self._ends)
        for opening in openings:
            row = self._row
            while (row := self._initials.find(opening[0], row, stop)) >= 0:
                start = self._ends[row - 1] + 1 if row > self._row else self._at
                stop, row = row if self._buffer.startswith(opening, start) else stop, row + 1
        if stop - self._row > MAX_PARTICLES:
            self.check_count(stop - self._row)
        return stop

    def framed(
        self, opening: re.Pattern[bytes], closing: re.Pattern[bytes]
    ) -> Iterator[tuple[Rows, re.Match[bytes]]]:
        """Pass, quickly, what is at hand of blocks between two lines. The first has a ``count``."""
        buffer, ends = self._buffer, self._ends
        while first := opening.match(buffer, self._at):
            row = self._row
            if (last_row := row + int(first["count"]) + 1) >= len(ends):
                break
            stop = ends[last_row - 1] + 1
            if self._initials.find(buffer[stop], row + 1) != last_row:
                break
            if not (last := closing.match(buffer, stop)):
                break
            self._at, self._row = last.end(), last_row + 1
            line = self._lines_before + row + 2
            yield Rows(buffer[first.end() : stop], last_row - row - 1, line), last

    def some_rows(self, count: int) -> Rows:
        """Pass and return that many lines, or as many as the file has."""
        while self._row + count > len(self._ends) and self._more():
            pass
        return self._pass(min(count, len(self._ends) - self._row))

    def peek_bytes(self, size: int) -> bytes:
        """The next bytes of a binary file, or as many as it has, without passing them."""
        while self._at + size > len(self._buffer) and self._more():
            pass
        return self._buffer[self._at : self._at + size]

    def take(self, size: int) -> bytes:
        """Pass and return that many bytes of a binary file."""
        data = self.peek_bytes(size)
        self._at += len(data)
        if len(data) < size:
            raise self.cut_off()
        return data

    def check_count(self, count: int) -> None:
        if not 0 <= count <= MAX_PARTICLES:
            raise self._error(
                f"a block has {count} rows, and the limit is {MAX_PARTICLES}. It may be damaged"
            )

    @property
    def place(self) -> str:
        place = f"byte {self.offset}" if self._binary else f"line {self.lines}"
        return place if self.event is None else f"{place}, in event {self.event}"

    def _error(self, problem: str) -> InputError:
        return InputError(f"at {self.place}, {problem}")

    def cut_off(self) -> CutOffError:
        """The error to raise where the file ends too soon."""
        return CutOffError(f"the file is cut off at {self.place}")

    def fault(self, problem: str) -> InputError:
        """The error to raise for the line just passed, which is a cut if the file ends in it."""
        return self.cut_off() if self.unended else self._error(problem)

    def unexpected(self, line: bytes, expected: str) -> InputError:
        """The error to raise for a line that is not the one expected."""
        if not line:
            return self.cut_off()
        return self.fault(
            f"{expected} is expected, but the line is {shown(line)}. Mend or remove that event"
        )


def _last_is_short(text: bytes) -> bool:
    """Whether a last row lacks a field of the row before, or the width that the others share."""
    *others, last = text.rsplit(b"\n", 7)[-7:-1]
    widths = {len(row.rstrip()) for row in others}
    narrow = len(others) > 2 and len(widths) == 1 and len(last.rstrip()) < min(widths)
    return not others or narrow or len(last.split()) < len(others[-1].split())
