"""Damage every format at random: the reader answers soon, with events or with an InputError."""

import faulthandler
import os
import random
import re
import time
import warnings

import generators as g
import pytest

import anisoflow as af
from anisoflow import read

pytestmark = pytest.mark.fuzz

CASES = int(os.environ.get("ANISOFLOW_FUZZ_CASES", "500"))
SEED = os.environ.get("ANISOFLOW_FUZZ_SEED", "0")
WRITERS = {name: write for name, (write, _) in g.GENERATORS.items()} | {
    "csv": g.table,
    "blanks": lambda events: g.table(events, " "),
    "parquet": g.parquet,
}
WORDS = [
    *b'0 -1 1e999 -1e-999 nan inf **** 4999999 4294967295 1e308 . - e # " , ; ( \0 \xff'.split(),
    *(b"9" * 30, b"9" * 5000, b" " * 20_000, b"(" * 20_000, b"1 " * 20_000, b"\n", b"\r", b""),
]


def damaged(content, rng):
    at, lines = rng.randrange(len(content) + 1), content.split(b"\n")
    line = rng.randrange(len(lines))
    match rng.randrange(8):
        case 0:
            return content[:at]
        case 1:
            return (
                content[:at] + rng.randbytes(size := rng.choice([1, 1, 4])) + content[at + size :]
            )
        case 2:
            return content[:at] + rng.choice(WORDS) + content[at + rng.choice([0, 1, 50]) :]
        case 3:
            del lines[line : line + rng.choice([1, 1, 5])]
        case 4:
            lines.insert(line, rng.choice(lines))
        case _:
            words = re.split(rb"([\s,]+)", lines[line])
            words[rng.randrange(0, len(words), 2)] = rng.choice(WORDS)
            lines[line] = b"".join(words)
    return b"\n".join(lines)


@pytest.mark.parametrize("name", WRITERS)
def test_no_input_hangs_or_crashes(name, tmp_path):
    for case in range(CASES):
        rng = random.Random(f"{SEED} {name} {case}")
        content = WRITERS[name](g.collisions(3, rng.randrange(1, 4), case))
        for _ in range(rng.choice([1, 1, 2, 5])):
            content = damaged(content, rng)
        if rng.random() < 0.1:
            content = damaged(rng.choice(list(g.COMPRESSIONS.values()))(content), rng)
        path = g.written(tmp_path / f"case{case}", content)
        faulthandler.dump_traceback_later(120, exit=True)
        start = time.process_time()
        try:
            with warnings.catch_warnings(action="ignore", category=af.FlowWarning):
                read.describe(path)
                list(af.iterate(path, cut="pt > 0", skip_bad=True))
        except af.InputError as error:
            assert path.name in str(error)  # noqa: PT017
        except BaseException as error:
            error.add_note(f"The input is {path}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
        # The first cases may compile the parser.
        assert time.process_time() - start < (2 if case > 20 else 60), path
        path.unlink()
