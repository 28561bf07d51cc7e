"""Comparing sums and results with the release's, to rounding."""

import pickle
import tarfile
from pathlib import Path

import numpy as np

SUMS_TOLERANCE = 1e-10
# A high cumulant is a small difference of large moments.
RESULTS_TOLERANCE = 1e-6
# The acceptance correction is solved to 1e-5 of the scatter of the jackknife's replicas. The
# release took the errors of differential flow from finite differences, with a step of 1e-3.
SOLVER_TOLERANCES = (1e-5, 1e-3)


def unpack(release, folder):
    """Put what that release stored into the folder."""
    with tarfile.open(Path(__file__).parents[1] / f"fixtures/release-{release}.tar.xz") as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())


def unpickled(path):
    return pickle.loads(path.read_bytes())


def _cells(packed):
    """Return [*bins, subsample, double] from a pickle, as docs/reference/formats.md describes."""
    extents = [axis.extent for axis in packed["axes"]]
    rows = np.zeros((np.prod(extents), packed["cells"]))
    rows[packed["bins"]] = packed["contents"]
    return rows.reshape(*extents, -1, order="F")


def assert_same_sums(new, old, fields, case):
    """Compare each sum, in each bin and subsample, on the scale of its largest value in any."""
    assert new.axes == old.axes, case
    stored = [sums.__getstate__()["sums"] for sums in (new, old)]
    faults = []
    for kind, layout in fields.items():
        both = [_cells(packed[kind]) for packed in stored]
        if kind == "tracks" and case == "axes-centrality-masks-efficiency":
            # With weights, the release put particles beyond an axis without flow bins in bin 0.
            both[0][0, 0] = both[1][0, 0]
        assert both[0].shape == both[1].shape, f"{case}: the layout of the {kind} has changed"
        for field, start, size, is_complex in layout:
            found, wanted = (
                np.ascontiguousarray(cells[..., start : start + size]).view(
                    complex if is_complex else float
                )
                for cells in both
            )
            scale = np.abs(wanted).max(axis=tuple(range(wanted.ndim - 1)), initial=0)
            # A sum that is zero, or only rounding, has no scale of its own.
            scale = np.maximum(scale, 1e-3 * min(scale.max(initial=0), 1))
            wrong = ~(np.abs(found - wanted) <= SUMS_TOLERANCE * scale)
            if wrong.any():
                *bins, subsample, term = where = tuple(np.argwhere(wrong)[0].tolist())
                faults.append(
                    f"{kind} field {field!r}: {wrong.sum()} of {wrong.size} differ, such as term "
                    f"{term} in bin {bins}, subsample {subsample}: "
                    f"{found[where]} for {wanted[where]}"
                )
    assert not faults, "\n".join([f"{case}: the sums are not the release's", *faults])


def assert_same_numbers(found, wanted, case, tolerance=RESULTS_TOLERANCE):
    """They must also be undefined in the same bins."""
    scale = np.abs(wanted)[np.isfinite(wanted)].max(initial=0)
    np.testing.assert_allclose(
        found, wanted, rtol=tolerance, atol=1e-3 * tolerance * scale, err_msg=case
    )


def assert_same_result(found, wanted, case, corrected=False):
    """Compare ``[values, errors]``."""
    tolerances = SOLVER_TOLERANCES if corrected else [RESULTS_TOLERANCE] * 2
    assert_same_numbers(found[0], wanted[0], f"{case}, the value", tolerances[0])
    floor = 1e-3 * np.nan_to_num(np.abs(wanted[0]))  # An error is a difference of values.
    assert_same_numbers(found[1] + floor, wanted[1] + floor, f"{case}, the error", tolerances[1])
