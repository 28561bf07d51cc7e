"""The package's error and warning classes, and the wording that its messages share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from inspect import currentframe
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """A mistake in a call, a configuration or an input file. The message names the remedy.

    Catch it to tell input that was refused from a fault in the program.

    Examples
    --------
    >>> import anisoflow as af
    >>> try:
    ...     af.Cumulants(harmonics=[2]).vn(3)
    ... except af.InputError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    Harmonic 3 was not booked: ... Add it to `harmonics` and fill again.
    """


class FlowWarning(UserWarning):
    """The base of every warning that anisoflow gives.

    Filter on it to treat them all alike, as when a job must stop at the first doubtful result.

    Examples
    --------
    >>> import warnings
    >>> import anisoflow as af
    >>> flow = af.Cumulants().fill(af.toy(500, v2=0.1, reaction_plane=0))
    >>> with warnings.catch_warnings(action="error", category=af.FlowWarning):
    ...     flow.vn(2)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    anisoflow.errors.AcceptanceWarning: acceptance='subtract' removes ...
    """


class AcceptanceWarning(FlowWarning):
    """The treatment of the detector's acceptance does not suit the data.

    The result is biased, and the message says what to use instead. Silence it only to show that
    bias on purpose.

    Examples
    --------
    >>> import warnings
    >>> import anisoflow as af
    >>> flow = af.Cumulants().fill(af.toy(500, v2=0.1, windows=[(0, 1.5), (3, 4.5)]))
    >>> with warnings.catch_warnings(action="ignore", category=af.AcceptanceWarning):
    ...     print(flow.vn(2).value < 0.8 * flow.vn(2, acceptance="correct").value)
    True
    """


class DataWarning(FlowWarning):
    """Part of the input was skipped, or looks wrong.

    Silence it once you know the cause, and that the results do not suffer from it.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import anisoflow as af
    >>> with warnings.catch_warnings(action="ignore", category=af.DataWarning):
    ...     print(af.Cumulants().fill(phi=np.array([[0.1, 2.0, np.nan]])).skipped)
    1
    """


class StatisticsWarning(FlowWarning):
    """There are too few events or tracks, or too little flow, for a result to be trusted.

    Use more events or wider bins. Silence it in a trial on a small sample.

    Examples
    --------
    >>> import warnings
    >>> import hist
    >>> import anisoflow as af
    >>> flow = af.Cumulants(event_axes=[hist.axis.Regular(2, 0, 20, name="centrality")])
    >>> v2 = flow.fill(af.toy(20, v2=0.2), centrality=5).vn(2)
    >>> with warnings.catch_warnings(action="error", category=af.StatisticsWarning):
    ...     v2.combine(centrality=[0, 20])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    anisoflow.errors.StatisticsWarning: Many fine bins have fewer than 100 events. ...
    """


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextmanager
def collecting(notes: list[str]) -> Iterator[None]:
    """Gather this thread's warnings in ``notes``; ``catch_warnings`` is not safe in threads."""
    token = _collector.set(notes)
    try:
        yield
    finally:
        _collector.reset(token)


def warn(message: str, category: type[FlowWarning]) -> None:
    """Warn, pointing at the first line outside this package."""
    if (notes := _collector.get()) is not None:
        if message not in notes:
            notes.append(message)
        return
    package = str(Path(__file__).parent)
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to ``name``, or "" if none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module!r}, which cannot be imported ({error}). "
            f"Install it, or install anisoflow with its [{extra}] extra."
        ) from error


def missing_for_url(error: ImportError) -> str:
    """Say what to do when uproot lacks the package that opens a URL."""
    return (
        f"a package for this kind of URL is missing ({error}). Install it; for HTTP, install "
        "anisoflow with its [http] extra, and for root://, with [xrootd]"
    )
