"""Remarks and the progress bar, on stderr."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1  # seconds: a quick job shows no bar
_LOG_INTERVAL = 30  # seconds between updates where stderr is a batch job's log


def remark(text: str, *, quiet: bool = False) -> None:
    if not quiet:
        print(text, file=sys.stderr)


@contextmanager
def progress_bar(
    unit: str, *, quiet: bool, opening: Iterable[str] = ()
) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total).

    ``opening`` is said when the work has begun, so that a mistake which stops it from beginning
    is the only message.
    """
    bar: Any = None

    def update(done: int, total: int) -> None:
        nonlocal bar
        if quiet:
            return
        if bar is None:
            from tqdm import tqdm

            for line in opening:
                remark(line)
            bar = tqdm(
                total=total,
                initial=done,
                unit=f" {unit}",
                unit_scale=total >= 10_000,
                file=sys.stderr,
                delay=_DELAY,
                mininterval=0.1 if sys.stderr.isatty() else _LOG_INTERVAL,
                maxinterval=_LOG_INTERVAL,
            )
        bar.total = total
        bar.update(done - bar.n)

    try:
        yield update
    finally:
        if bar is not None:
            bar.close()
