"""The choices made at the end, in ``[results]``: none of them needs the tracks again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hist

from anisoflow.analysis.binning import increasing_edges
from anisoflow.analysis.derived import read_derived
from anisoflow.analysis.systematics import Systematics, read_systematics
from anisoflow.errors import InputError
from anisoflow.massfit.settings import Settings
from anisoflow.toml_table import (
    BOOLEAN,
    INTEGER,
    NUMBER,
    NUMBERS,
    PATH,
    TABLE,
    TEXT,
    TEXTS,
    Kind,
    Table,
    list_of,
)
from anisoflow.weights.maps import read_histogram

if TYPE_CHECKING:
    from anisoflow.estimate.acceptance import Acceptance

RESULT_KEYS = (
    *("acceptance", "errors", "rebin", "sum_over", "projections", "classes", "average"),
    *("derived", "covariance", "dv1dy", "systematics", "ridge", "mass_fit"),
)
ACCEPTANCES = ("subtract", "uniform", "correct")
ERRORS = ("jackknife", "analytic")
AVERAGES = ("flow", "cumulant", "sums")

_PAIR = list_of(NUMBER, "", length=2)
_WINDOWS = list_of(_PAIR, "a list of [low, high] in radians, such as [[0, 1.57], [3.14, 4.71]]")
_COEFFICIENTS = list_of(
    NUMBER | _PAIR, "a list of a_1, a_2, ..., each a number or [real, imaginary]"
)
_LOW_CLASS = Kind(
    "two edges of one event axis, such as { multiplicity = [0, 20] }",
    lambda low: TABLE.accepts(low) and len(low) == 1 and _PAIR.accepts(*low.values()),
)
_PROJECTIONS = list_of(TEXTS, 'a list of lists of axes, such as [["pt"], ["pt", "species"]]')


@dataclass(frozen=True)
class Choices:
    """How sums become results."""

    #: None leaves it to the layout of the input, which the job remembers.
    acceptance: str | Acceptance | None = None
    errors: str = "jackknife"
    #: By axis: a number of bins to join, or the new edges.
    rebin: Mapping[str, int | tuple[float, ...]] = field(default_factory=dict)
    #: Axes whose bins are added up and appear in no result.
    sum_over: tuple[str, ...] = ()
    #: The sets of track axes to give differential results in; None for the usual ones.
    projections: tuple[tuple[str, ...], ...] | None = None
    #: By event axis: the edges of wide classes, in per cent on an axis of percentiles.
    classes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    average: str = "flow"
    #: The table as it was given, for the record.
    given: Mapping[str, Any] = field(default_factory=dict)
    #: The files that were read to make these choices.
    files: tuple[Path, ...] = ()
    #: The name and the expression of each result that is made of others.
    derived: tuple[tuple[str, str], ...] = ()
    #: The results between whose bins the covariance is wanted.
    covariance: tuple[str, ...] = ()
    #: The keywords of the fit of dv1/dy, for each method that has planes.
    dv1dy: tuple[tuple[str, Any], ...] = ()
    systematics: Systematics = Systematics()  # noqa: RUF009 - the release's pickles lack it
    #: Keywords of ``Ridge.results``.
    ridge: Mapping[str, Any] | None = None
    mass_fit: Settings | None = None

    def acceptance_or(self, default: str | None) -> str | Acceptance:
        """The acceptance that was chosen, or else that of the input's layout."""
        return self.acceptance if self.acceptance is not None else default or "subtract"


def read_choices(table: Table, directory: Path, homes: Mapping[str, str]) -> Choices:
    """Read ``[results]``."""
    table.allow(RESULT_KEYS, homes)
    files: list[Path] = []
    acceptance: str | Acceptance | None = table.values.get("acceptance")
    if TABLE.accepts(acceptance):
        acceptance = _read_detector(table.table("acceptance"), directory, files)
    elif not _is_acceptance(acceptance):
        acceptance = table.choice("acceptance", ACCEPTANCES)
    classes, projections = table.table("classes"), table.get("projections", _PROJECTIONS)
    return Choices(
        acceptance=acceptance,
        errors=table.choice("errors", ERRORS, "jackknife"),
        rebin=_read_rebinning(table.table("rebin")),
        sum_over=tuple(dict.fromkeys(table.get("sum_over", TEXTS, ()))),
        projections=None if projections is None else tuple(map(tuple, projections)),
        classes={name: increasing_edges(classes, name) for name in classes.values},
        average=table.choice("average", AVERAGES, "flow"),
        given=_plain(table.values),
        files=tuple(files),
        derived=read_derived(table.table("derived")),
        dv1dy=_read_slope(table.table("dv1dy")),
        covariance=tuple(dict.fromkeys(table.get("covariance", TEXTS, ()))),
        systematics=read_systematics(table.table("systematics"), directory),
        ridge=_read_ridge(table.table("ridge")),
        mass_fit=Settings.read(table.table("mass_fit")) if "mass_fit" in table else None,
    )


def _read_ridge(table: Table) -> dict[str, Any] | None:
    table.allow(["low", "min_delta_eta"])
    chosen = {"min_delta_eta": table.get("min_delta_eta", NUMBER)} if table.values else None
    if chosen and "low" in table:
        low = table.get("low", _LOW_CLASS)
        chosen["low"] = {name: increasing_edges(table.table("low"), name) for name in low}
    return chosen


def _read_slope(table: Table) -> tuple[tuple[str, Any], ...]:
    rising = Kind("two rising numbers", lambda ends: _PAIR.accepts(ends) and ends[0] < ends[1])
    kinds = {"range": rising, "cubic": BOOLEAN, "rapidity_cm": NUMBER}
    table.allow(kinds)
    return tuple((key, table.get(key, kind)) for key, kind in kinds.items() if key in table)


def _is_acceptance(value: Any) -> bool:
    """Whether a caller in Python has put an ``af.Acceptance`` here."""
    if value is None or isinstance(value, str):
        return False
    from anisoflow.estimate.acceptance import Acceptance

    return isinstance(value, Acceptance)


def _plain(value: Any) -> Any:
    """Reduce a value to what JSON can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float) else repr(value)


def _read_rebinning(table: Table) -> dict[str, int | tuple[float, ...]]:
    rebin: dict[str, int | tuple[float, ...]] = {}
    for name in table.values:
        value = table.get(name, INTEGER | NUMBERS)
        if INTEGER.accepts(value) and value < 1:
            raise table.mistake(
                name, f"must be 1 or more, the number of bins to join: not {value}."
            )
        rebin[name] = int(value) if INTEGER.accepts(value) else increasing_edges(table, name)
    return rebin


def _read_detector(table: Table, directory: Path, files: list[Path]) -> Acceptance:
    from anisoflow.estimate.acceptance import Acceptance

    def describe(part: Table, poi: Acceptance | None, *more_keys: str) -> Acceptance:
        ways = ("windows", "histogram", "coefficients")
        part.allow([*ways, "file", *more_keys])
        if sum(way in part for way in ways) != 1 or ("file" in part) != ("histogram" in part):
            raise InputError(
                f"[{part.name}] must describe the detector in exactly one way: windows; "
                "coefficients; or file with histogram."
            )
        if "windows" in part:
            return Acceptance.from_windows(part.get("windows", _WINDOWS), poi=poi)
        if "coefficients" in part:
            given = part.get("coefficients", _COEFFICIENTS)
            values = [complex(*a) if _PAIR.accepts(a) else complex(a) for a in given]
            return Acceptance.from_coefficients(values, poi=poi)
        files.append(directory / Path(part.get("file", PATH)).expanduser())
        found = read_histogram(files[-1], part.get("histogram", TEXT))
        return Acceptance.from_histogram(hist.Hist(*found.axes, data=found.values), poi=poi)

    poi = describe(table.table("poi"), None) if "poi" in table else None
    return describe(table, poi, "poi")
