"""Which points of two series measure the same bins, and how well they agree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from anisoflow.measured import Measured
from anisoflow.plot.series import Series

#: As a fraction of a bin's width: edges that are printed with few digits still coincide.
SAME_EDGE = 0.005
_SAME_POSITION = 0.1

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Agreement:
    """The chi-square of a result against a reference, over the bins that they share.

    Each bin adds (a - b)^2 / (error of a^2 + error of b^2). An error is the statistical and the
    systematic one in quadrature, on the side that faces the other value. Bins count as
    independent. Nothing is fitted, so ``points`` is the number of degrees of freedom.

    Attributes
    ----------
    result : str
        Its name, such as ``v2_4_pt``.
    label, reference : str
        What is compared with what.
    where : str
        The bins of the other axes, if there are any.
    chi2 : float
        NaN if no bin is shared, or if the two were measured on the same events.
    points, reference_points : int
        How many points went in, and how many the reference has.
    remarks : tuple of str
        Why the others were left out, and what the reference says of its own selection.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> for seed, name in enumerate("ab"):
    ...     _ = ToyModel(v2=0.1).write("toy.root", events=500, seed=seed)
    ...     _ = af.run("toy.root", output=f"{name}.root")
    >>> (agreement,) = af.compare(["a.root", "b.root"], select="v2_2")
    >>> agreement.label, agreement.reference, agreement.points, agreement.chi2 < 9
    ('b', 'a', 1, True)
    """

    result: str
    label: str
    reference: str
    where: str
    chi2: float
    points: int
    reference_points: int
    remarks: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """The chi-square in a few words."""
        if np.isnan(self.chi2):
            return "no chi2: " + ("same events" if self.points else "no bin in common")
        rest = self.reference_points - self.points
        return f"chi2/n = {self.chi2:.1f}/{self.points}" + f", {rest} left out" * bool(rest)

    def __str__(self) -> str:
        where = f" ({self.where})" if self.where else ""
        head = f"{self.result}{where}: {self.label} against {self.reference}: {self.verdict}"
        return "\n  ".join([head, *self.remarks])


def shared(series: Series, reference: Series) -> tuple[Indices, Indices]:
    """Return the points of each that are in the same bin. Nothing is interpolated or averaged.

    A point that comes with no bin counts where it is alone in a bin, and close to its point.
    """
    (low, high), (their_low, their_high) = series.bins[:, :, None], reference.bins[:, None, :]
    width = np.abs(high - low)
    same = np.maximum(np.abs(low - their_low), np.abs(high - their_high)) <= SAME_EDGE * width
    inside = (their_low == their_high) & (low <= their_low) & (their_low < high)
    distance = np.minimum(
        np.abs(series.at[:, None] - their_low), np.abs((low + high) / 2 - their_low)
    )
    same |= inside & (inside.sum(axis=1, keepdims=True) == 1) & (distance <= _SAME_POSITION * width)
    mine, theirs = np.nonzero(same)
    return mine, theirs


def chi_square(series: Series, reference: Series) -> tuple[float, int, list[str]]:
    """Return the chi-square, the number of its points, and why there are no more."""
    mine, theirs = shared(series, reference)
    a, b = series.numbers[mine], reference.numbers[theirs]
    higher = a.value > b.value
    error = np.hypot(np.where(higher, *a.total), np.where(higher, *b.total[::-1]))
    used = np.isfinite(a.value - b.value) & (error > 0)
    chi2 = np.sum(((a.value - b.value)[used] / error[used]) ** 2) if used.any() else np.nan

    defined = np.isfinite(reference.numbers.value)
    unmatched = defined & ~np.isin(np.arange(len(defined)), theirs)
    remarks = []
    if unmatched.any():
        listed = ", ".join(_bin(reference, i) for i in np.flatnonzero(unmatched)[:12])
        more = ", ..." * bool(unmatched.sum() > 12)
        remarks.append(f"Left out, since the result has no such bin: {listed}{more}.")
    if lost := [_bin(reference, i) for i in theirs[~used & defined[theirs]]]:
        remarks.append(f"Left out, since a value or an error is undefined: {', '.join(lost)}.")
    if np.any(np.equal(*reference.bins[:, theirs[used]])):
        remarks.append("The table gives positions and no bins, so its bins may differ from ours.")
    if any(x.sources and np.isnan(x.systematic[used]).any() for x in (a, b)):
        remarks.append("A source of systematic error is undefined in some bins, and is left out.")
    if not np.all(b.total[:, used].sum(axis=0) > 0):
        remarks.append("Some points of the reference have no error.")
    return float(chi2), int(used.sum()), remarks


def _bin(series: Series, index: int) -> str:
    if series.categories:
        return series.categories[round(series.at[index])]
    low, high = series.bins[:, index]
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def ratio(series: Series, reference: Series) -> Series:
    """Divide by the reference's values in the shared bins. Its errors are not brought in."""
    mine, theirs = shared(series, reference)
    return _divided(series, mine, reference.numbers.value[theirs])


def own_ratio(reference: Series) -> Series:
    return _divided(reference, np.arange(len(reference.at)), reference.numbers.value)


def _divided(series: Series, kept: Indices, divisor: NDArray[np.float64]) -> Series:
    x = series.numbers[kept].map(lambda array: array / np.where(divisor == 0, np.nan, divisor))
    # A negative divisor turns the interval over.
    low, high = np.where(divisor < 0, [x.high, x.low], [x.low, x.high])
    sizes = np.abs(x.box)
    below, above = np.where(divisor < 0, sizes[::-1], sizes)
    limit = np.where(divisor > 0, x.upper_limit, np.nan)
    numbers = Measured(x.value, np.abs(x.error), low, high, limit, below, above)
    return replace(series, numbers=numbers, at=series.at[kept], bins=series.bins[:, kept])
