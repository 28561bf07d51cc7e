"""From cumulants to flow, and what each result is called (Eqs. ``c246``, ``m=1`` and ``m=2``).

Any method that measures cumulants can end here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from anisoflow.estimate import series
from anisoflow.estimate.estimate import Estimate, Recipe
from anisoflow.estimate.sample import Sample


def root(power: Estimate, order: int, reason: str) -> Estimate:
    """Return v from an estimate of v^order, with ``reason`` where that is not positive.

    The errors come from those of ``power``, so a replica of the wrong sign does no harm.
    """
    flow = power.undefined_where(power.value <= 0, reason) ** (1 / order)
    return replace(flow, _recipe=Recipe(partial(root, order=order, reason=reason), (power,), order))


def flow_from(cumulant: Estimate, order: int) -> Estimate:
    """Return v{order} from c{order}."""
    response = series.response(order // 2)
    wanted = "positive" if response > 0 else "negative"
    reason = f"{cumulant.title} has the wrong sign: flow would make it {wanted}"
    return root(cumulant / response, order, reason)


def differential_flow_from(
    differential: Estimate, reference: Estimate, *, k: int, m: int, reference_order: int
) -> Estimate:
    """Return v'{2k+m+1} from d{2k+m+1} and the reference cumulant c{reference_order}."""
    v = flow_from(reference, reference_order)
    # d and the reference cumulant share much of their noise. Taking their ratio first cancels it
    # before any root is taken, which keeps the mean over fine bins steady.
    power = replace(reference / series.response(reference_order // 2), _reason=v._reason)
    relative = differential / power / series.differential_response(k, m)
    flow = relative * v ** (reference_order - 2 * k - m)
    function = partial(differential_flow_from, k=k, m=m, reference_order=reference_order)
    divisor = power, (2 * k + m) / reference_order
    return replace(flow, _recipe=Recipe(function, (differential, reference)), _divisor=divisor)


def over_resolution(observed: Estimate, resolution: Estimate) -> Estimate:
    """Divide by a :func:`root`."""
    assert resolution._recipe is not None
    _, (power,), order = resolution._recipe
    return replace(observed / resolution, _divisor=(power, 1 / order))


def gap_detail(sample: Sample, gap: float | None) -> tuple[str, str]:
    """Return what sub-events add to a result's title, and to its label."""
    if gap is None:
        return "", ""
    if sample.total("own_subevents").any():
        return ", 2 sub-events", r", 2\,\mathrm{sub}"
    return f", |d eta| > {gap:g}", rf", |\Delta\eta| > {gap:g}"


def named(
    estimate: Estimate,
    letter: str,
    p: int,
    order: int,
    *,
    wrt: int | None = None,
    detail: tuple[str, str] = ("", ""),
    notes: Sequence[str] = (),
) -> Estimate:
    """Name a result, as in v2_4 or d2wrt1_3. ``detail`` follows the order, in text and LaTeX."""
    mixed = wrt not in (None, p)
    name, harmonic = (f"{p}wrt{wrt}", f"{p}/{wrt}") if mixed else (p, p)
    plain, latex = detail
    subscript = harmonic if len(str(harmonic)) == 1 else f"{{{harmonic}}}"
    return estimate.named(
        f"{letter}{name}_{order}",
        f"{letter}{harmonic}{{{order}{plain}}}",
        rf"${letter}_{subscript}\{{{order}{latex}\}}$",
        notes,
    )
