"""Results as a HEPData submission."""

from __future__ import annotations

import contextlib
import re
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hist

from anisoflow.errors import InputError, require
from anisoflow.export.rows import defined, rows
from anisoflow.labels import axis_label, details, name_and_unit, real_axes
from anisoflow.measured import LIMIT_SIGMAS, Measured
from anisoflow.outputs import HEPDATA, PathLike, check_output, replacing, write_errors

_ARCHIVE = ".tar.gz"
_DIGITS = 6
_ORDER = re.compile(r"((?:^|_)[vcd]\d+(?:wrt\d+)?)_\d+")


def write_hepdata(
    path: PathLike,
    results: Mapping[str, hist.Hist[Any]],
    about: Mapping[str, Any],
    *,
    overwrite: bool = False,
) -> None:
    """Write a validated submission, as a new directory or as a ``.tar.gz`` archive."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of its validator's own imports
        library = require("hepdata_lib", "hepdata", "A HEPData submission")
    target = Path(path).absolute()
    as_archive = target.name.endswith(_ARCHIVE)
    if as_archive:
        check_output(path, HEPDATA, overwrite=overwrite)
    else:
        _check_directory(Path(path), overwrite)
    submission = library.Submission()
    submission.comment = (
        f"Anisotropic flow from {about['events']} events, measured with anisoflow "
        f"{about['version']}."
    )
    for name, members in _tables(results).items():
        submission.add_table(_table(library, name, members))
    with (
        write_errors(path),
        tempfile.TemporaryDirectory(prefix=".hepdata-", dir=target.parent) as scratch,
    ):
        # hepdata_lib writes its archive into the working directory.
        with contextlib.chdir(scratch):
            submission.create_files("submission", validate=False)
        _validate(Path(scratch, "submission"))
        if as_archive:
            with replacing(path, HEPDATA, overwrite=overwrite) as temporary:
                shutil.copyfile(Path(scratch, f"submission{_ARCHIVE}"), temporary)
        else:
            if target.exists():
                target.rename(Path(scratch, "earlier"))
            Path(scratch, "submission").rename(target)


def _check_directory(path: Path, overwrite: bool) -> None:
    """A submission is there to be edited, so even an earlier one is replaced only on demand."""
    with write_errors(path):
        held = (list(path.iterdir()) if path.is_dir() else [path]) if path.exists() else []
    is_submission = path / "submission.yaml" in held and all(
        file.suffix == ".yaml" and file.is_file() for file in held
    )
    if held and not (is_submission and overwrite):
        remedy = "Replace the submission in it with --force" if is_submission else "Remove it"
        raise InputError(
            f"{path} exists and is not an empty directory. {remedy}, or choose another: "
            "a submission holds nothing else."
        )


def _tables(results: Mapping[str, hist.Hist[Any]]) -> dict[str, list[hist.Hist[Any]]]:
    """Put the orders of one quantity in one table, under a name that HEPData accepts."""
    groups: dict[tuple[str, str], list[hist.Hist[Any]]] = {}
    for name, result in results.items():
        bins = repr([(axis.name, list(axis)) for axis in real_axes(result)])
        # The numbers in a name such as v4_22, or in one that the user chose, are no order.
        stem = name if "definition" in details(result) else _ORDER.sub(r"\1", name)
        groups.setdefault((stem, bins), []).append(result)
    tables: dict[str, list[hist.Hist[Any]]] = {}
    for (stem, _), members in groups.items():
        # The name becomes a file's, in lower case, and has at most 64 characters.
        name = re.sub(r"[^a-z0-9]", "_", stem.lower())[:58]
        tables[f"{name}-{len(tables) + 1}" if name in tables else name] = members
    return tables


def _table(library: Any, name: str, members: list[hist.Hist[Any]]) -> Any:
    table = library.Table(name)
    axes = real_axes(members[0])
    places = [row.place for row in rows(members[0])]
    for index, axis in enumerate(axes):
        table.add_variable(_independent(library, axis, [place[index] for place in places]))
    limits = []
    for result in members:
        bins = [row.numbers for row in rows(result)]
        table.add_variable(_dependent(library, result, bins))
        if any(point.upper_limit > 0 for point in bins):
            label = f"Upper limit on {result.label or result.name}"
            limits.append(_column(library, label, [point.upper_limit for point in bins]))
            limits[-1].add_qualifier("Standard deviations", LIMIT_SIGMAS)
    for limit in limits:
        table.add_variable(limit)
    varied = any("systematic" in details(result) for result in members)
    kinds = "statistical" + ", and systematic by source" * varied
    against = f" against {', '.join(map(axis_label, axes))}" if axes else ""
    table.description = (
        f"{', '.join(str(result.label or result.name) for result in members)}{against}. "
        f"Uncertainties are {kinds}; one that is missing is undefined or unbounded. "
        "A dash marks a bin in which the value is undefined."
    )
    notes = (note for result in members for note in details(result).get("notes", ()))
    table.description = " ".join([table.description, *dict.fromkeys(notes)])
    table.location = ", ".join(str(result.name) for result in members)[:256]
    harmonic = re.search(r"(?:^|_)v(\d+)", name)
    table.keywords = {"phrases": ["Anisotropic Flow"]}
    if harmonic:
        table.keywords["observables"] = [f"V{harmonic[1]}"]
    return table


def _independent(library: Any, axis: Any, places: list[Any]) -> Any:
    name, unit = name_and_unit(axis)
    # HEPData refuses text that reads as a range of numbers, such as the category "0-10".
    places = [
        re.sub(r"(?<=[\d.])(\s*)-(?=\s*[+-]?\d)", "\\1\N{EN DASH}", place)
        if isinstance(place, str)
        else place
        for place in places
    ]
    variable = library.Variable(
        name, is_binned=axis.traits.continuous, units=unit.replace("$", ""), values=places
    )
    variable.digits = 14
    return variable


def _dependent(library: Any, result: hist.Hist[Any], bins: list[Measured]) -> Any:
    variable = _column(library, str(result.label or result.name), [point.value for point in bins])
    variable.add_qualifier("anisoflow result", result.name)
    if details(result).get("weighted"):
        variable.add_qualifier("Flow weights", "included in the value")
    # hepdata_lib cannot leave an asymmetric error out of one bin, so the errors are added here.
    contents = variable.make_dict()
    for entry, point in zip(contents["values"], bins, strict=True):
        if errors := _errors(point):
            entry["errors"] = errors
    variable.make_dict = lambda: contents
    return variable


def _column(library: Any, name: str, values: list[Any]) -> Any:
    numbers = ["-" if defined(value) is None else float(value) for value in values]
    variable = library.Variable(name, is_independent=False, is_binned=False, values=numbers)
    variable.digits = _DIGITS
    return variable


def _errors(point: Measured) -> list[dict[str, Any]]:
    def rounded(size: Any) -> float:
        return float(f"{size:.{_DIGITS}g}")

    sizes = {"stat": point.error, **point.systematic_parts}
    errors: dict[str, dict[str, Any]] = {
        label: {"symerror": rounded(size)} for label, size in sizes.items() if size >= 0
    }
    if point.lopsided:
        below, above = map(rounded, point.bars)
        errors["stat"] = {"asymerror": {"minus": -below, "plus": above}}
        if not below + above >= 0:  # An interval without an end cannot be written.
            del errors["stat"]
    # The validator refuses a point whose errors are all zero.
    known = any(size > 0 for size in sizes.values())
    return [error | {"label": label} for label, error in errors.items()] if known else []


def _validate(directory: Path) -> None:
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    validator = FullSubmissionValidator(autoload_remote_schemas=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # It leaves its files open.
        valid = validator.validate(directory=str(directory))
    if not valid:
        first = next(iter(validator.get_messages().values()))[0]
        raise InputError(
            f"HEPData's validator refuses the submission: {first.message} "
            "Choose fewer or other results with --select."
        )
