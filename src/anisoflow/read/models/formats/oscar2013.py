"""OSCAR2013: oscaroutput.cc of smash-transport/smash, and the looser files of hadron samplers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from anisoflow.errors import InputError
from anisoflow.read.models import particles
from anisoflow.read.models.cursor import MAX_PARTICLES, Cursor, Rows
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks
from anisoflow.read.models.numbers import numbers_in, parse_columns

_MAGIC = re.compile(rb"\s*#!(OSCAR2013|ASCII)")
_EVENT = re.compile(
    rb"#\s*event\s+(\d{1,18})(?:\s+ensemble\s+(\d{1,9}))?"
    rb"(?:\s*$|\s+(?:start\b|(in|out)(?:\s*(\d{1,18})\b|\s*$|\*+)|(end)\b"
    rb"(?:.*?impact\s+(-?\d+\.?\d*(?:e[-+]?\d\d?)?)(?!\S))?(?:.*\s(yes|no)$)?))",
    re.IGNORECASE,
)
_WEIGHT = re.compile(rb"\sweight\s*(\S+)")  # GiBUU's
_EMPTY = (b"scattering_projectile_target no", b"empty yes")  # the second up to SMASH 1.8
# An event as SMASH writes it by default. It has a short cut, which small events need.
_USUAL_START = re.compile(rb"# event \d+(?: ensemble \d+)? out (?P<count>\d{1,6})\n")
_USUAL_END = re.compile(
    rb"# event (\d{1,18})(?: ensemble (\d{1,9}))? end 0 impact +(-?\d+\.\d+) "
    rb"(scattering_projectile_target (?:yes|no))\n"
)
_COMMENT = re.compile(rb"#(?!!|\s*(event\s+\d|interaction\s+in\b))", re.IGNORECASE)
_NOT_FINAL = {
    "full_event_history": "a collision history",
    "SMASH_IC": "the initial conditions of a fluid",
    "Dileptons": "a history of dilepton decays",
    "Photons": "a history of photon emission",
}
_NAMES = {"p0": "energy", "e": "energy", "m": "mass", "pdgid": "pdg", "id": "ID"}
_NAMES |= {"eta": "eta_s", "rap": "rapidity", "y_rap": "rapidity"}  # eta is that of the position
_MOMENTA = ("px", "py", "pz", "energy", "mass")
_ALONE = (0, 0)  # the label of rows that have no event's line

Label = tuple[int, int]


class _Block(NamedTuple):
    rows: Rows
    weight: float = 1.0
    is_repeat: bool = False


class Oscar2013(Format):
    title = "OSCAR2013"

    @staticmethod
    def recognises(head: bytes) -> bool:
        return bool(_MAGIC.match(head))

    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor)
        self._names = self._columns(cursor.line())
        self._in_mev: list[str] = []
        self._by_smash = False
        self.settings = {}  # The user may know the unit, if the file does not give it.
        while _COMMENT.match(cursor.peek()):
            words = cursor.line()[1:].decode(errors="replace").lower().split()
            self._by_smash |= bool(words) and words[0].startswith("smash")
            if words[:1] == ["units:"]:
                self.settings = Format.settings
                units = zip(self._names, words[1:], strict=False)
                self._in_mev = [n for n, unit in units if unit[:3] == "mev" and n in _MOMENTA]
        self._has_spectators = {"ncoll", "pdg"} <= set(self._names)
        self.assumptions = (
            f"{particles.LAST_SNAPSHOT} Each ensemble is an event.",
            particles.ALONG_X,
            *[particles.UNTOUCHED] * self._has_spectators,
        )

    def _columns(self, line: bytes) -> list[str]:
        content, *names = line.decode(errors="replace").split()[1:] or [""]
        if content in _NOT_FINAL:
            raise self.cursor.fault(f"the file is {_NOT_FINAL[content]}, {particles.NOT_FINAL}")
        names = [_NAMES.get(name.lower(), name.lower()) for name in names]
        names = [name for name in names if not name.startswith("smash-")]  # in its first versions
        if len(set(names)) < len(names) or not 0 < len(names) < 1000:
            raise self.cursor.unexpected(line, "a header that names each column once")
        return names

    def events(self) -> Iterator[FoundEvent]:
        cursor = self.cursor
        # The latest block of each (event, ensemble) that has not ended; None for an initial state.
        blocks: dict[Label, _Block | None] = {}
        started: set[Label] = set()
        block: _Block | None
        last_end, endless = b"", False
        while True:
            for usual, ending in () if blocks else cursor.framed(_USUAL_START, _USUAL_END):
                last_end, (number, ensemble, impact, flag) = ending[0], ending.groups(b"0")
                yield FoundEvent(_values((int(number), int(ensemble)), impact, flag), usual)
            if not (line := cursor.peek()) or _MAGIC.match(line):  # Files may have been joined.
                broken = cursor.stream.broken and not line
                for label, block in blocks.items():
                    if last_end or (self._by_smash and not endless) or broken or block is None:
                        raise cursor.unexpected(cursor.line(), f"the end of event {label[0]}")
                    yield self._unended(label, block)
                if not line:
                    return
                if self._columns(cursor.line()) != self._names:
                    raise cursor.fault("a second header names other columns. Split the file there")
                blocks.clear()
                continue
            if not line.startswith(b"#"):
                if blocks or last_end or endless:
                    raise cursor.unexpected(cursor.line(), "a line that opens a block")
                blocks[_ALONE] = _Block(self._rows(None))
                continue
            cursor.line()
            if not (match := _EVENT.match(line)):
                self._pass_comment(line)
                continue
            number, ensemble, kind, count, end, impact, flagged = match.groups()
            label, initial = (int(number), int(ensemble or 0)), (kind or b"").lower() == b"in"
            if end:
                cursor.event = label[0]
                if cursor.unended and not flagged and _is_shorter(line, last_end):
                    raise cursor.cut_off()
                if label not in blocks and len(blocks) == 1 and not started:
                    blocks[label] = blocks.popitem()[1]  # some samplers number the two differently
                block, last_end = blocks.pop(label, None) or _Block(Rows()), line
                started.discard(label)
                cursor.event = None
                values = _values(label, impact, b" ".join(line.split()[-2:]), block.weight)
                yield FoundEvent(values, block.rows, not blocks)
                continue
            # Before version 3.2, SMASH numbers ensembles as events, and starts them all at once.
            for other in list(blocks) if label not in blocks and len(blocks) < 3 else ():
                block = blocks[other]
                if block is not None and other[0] != label[0] and (initial or other not in started):
                    if last_end:
                        raise cursor.unexpected(line, f"the end of event {other[0]}")
                    endless = True
                    del blocks[other]
                    yield self._unended(other, block)
            cursor.event = label[0]
            weight = numbers_in(found[1]) if (found := _WEIGHT.search(line)) else [1.0]
            if not weight:
                raise cursor.unexpected(line, "a number after 'weight'")
            rows = self._rows(int(count) if count else None)
            blocks[label] = None if initial else _Block(rows, weight[0], bool(blocks.get(label)))
            if initial:
                started.add(label)
            if len(blocks) % 256 == 0 and _held(blocks) > 4 * MAX_PARTICLES:
                raise cursor.fault(f"the unended events hold over {4 * MAX_PARTICLES} particles")

    def _unended(self, label: Label, block: _Block) -> FoundEvent:
        """An event of a sampler that writes no ends."""
        if block.is_repeat:
            raise InputError(
                f"at line {block.rows.line - 1}, event {label[0]} has a further block and no end, "
                "so snapshots cannot be told from events. Close each event with '# event N end'"
            )
        return FoundEvent(_values(label, weight=block.weight), block.rows, settled=False)

    def _rows(self, count: int | None) -> Rows:
        cursor = self.cursor
        cursor.check_count(count or 0)
        rows = cursor.rows_until(b"#")
        if count is not None and rows.size != count:
            if rows.size < count and not cursor.peek():
                raise cursor.cut_off()
            raise cursor.fault(
                f"a block has {rows.size} rows, where its first line says {count}. Mend or remove "
                "that event"
            )
        return rows

    def _pass_comment(self, line: bytes) -> None:
        if line[1:].split()[:2] == [b"interaction", b"in"]:
            raise self.cursor.fault(f"the file is a collision history, {particles.NOT_FINAL}")
        if not _COMMENT.match(line) or (self.cursor.unended and b"# event".startswith(line)):
            raise self.cursor.unexpected(line, "a line such as '# event 0 out 32'")

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        columns = parse_columns(events, self.needed(self._names))
        columns |= {name: columns[name] / 1000 for name in columns.keys() & self._in_mev}
        if self._has_spectators:
            untouched = (columns["ncoll"] == 0) & (columns.get("proc_type_origin", 0) == 0)
            columns["spectator"] = particles.spectators(events, columns["pdg"], untouched)
        return ParsedTracks(columns)


def _values(
    label: Label, impact: bytes | None = None, flag: bytes = b"", weight: float = 1.0
) -> dict[str, float]:
    return {
        "event": label[0],
        "ensemble": label[1],
        "impact_parameter": float(impact or math.nan),
        "reaction_plane": 0.0,
        "empty_event": flag in _EMPTY,
        "event_weight": weight,
    }


def _held(blocks: dict[Label, _Block | None]) -> int:
    return sum(100 + (block.rows.size if block else 0) for block in blocks.values())


def _is_shorter(end: bytes, earlier: bytes) -> bool:
    """Whether an event's last line lacks a word or a decimal of an earlier one's."""
    words, others = end.split(), (earlier or end).split()
    decimals = [len(word.partition(b".")[2]) for word in (words[-1], others[-1])]
    return len(words) < len(others) or decimals[0] < decimals[1]
