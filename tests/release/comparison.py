"""Comparing sums and results with the release's, to rounding."""

import pickle

import numpy as np

SUMS_TOLERANCE = 1e-10
# A high cumulant is a small difference of large moments.
RESULTS_TOLERANCE = 1e-6
# The acceptance correction is solved to 1e-5 of the scatter of the jackknife's replicas.
SOLVER_TOLERANCE = 1e-4


def unpickled(path):
    return pickle.loads(path.read_bytes())


def _cells(packed):
    """Return [*bins, subsample, double] from the form that docs/formats.md gives for a pickle."""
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


def assert_same_result(found, wanted, case, corrected=False):
    """Compare ``[values, errors]``. They must be undefined in the same bins."""
    scale = np.abs(wanted)[np.isfinite(wanted)].max(initial=0)
    tolerance = SOLVER_TOLERANCE if corrected else RESULTS_TOLERANCE
    np.testing.assert_allclose(
        found, wanted, rtol=tolerance, atol=1e-3 * tolerance * scale, err_msg=case
    )
