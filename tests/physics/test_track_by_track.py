"""The two methods that leave each particle out of its own flow vector, against plain loops.

The loops follow docs/reference/method-definitions.md. They sum over the other tracks instead of
subtracting.
"""

import itertools
from types import SimpleNamespace

import awkward as ak
import hist
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import iv, jn_zeros

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")

BINS = hist.axis.Regular(3, 0, 3, name="x")
TRACK_COLUMNS = ("phi", "x", "reference", "poi", "weight", "flow_weight")


def sample(sizes, weighted):
    """Events with strong flow, and an uneven detector that gives "subtract" something to do."""
    rng, events = np.random.default_rng(5), []
    for size in sizes:
        phi = rng.vonmises(0, 3, size) / 2 + np.pi * rng.integers(2, size=size) + rng.uniform(0, 7)
        weights = rng.uniform(0.5, 2, (2, size)) if weighted else np.ones((2, size))
        events.append(
            SimpleNamespace(
                phi=phi + 0.1 * np.sin(2 * phi + 1),
                x=rng.integers(4, size=size),
                reference=rng.random(size) < 0.8,
                poi=rng.random(size) < 0.6,
                weight=weights[0],
                flow_weight=weights[1],
                event_weight=rng.uniform(0.5, 2) if weighted else 1,
            )
        )
    return events


def filled(sums, events, weighted, **more):
    names = (*TRACK_COLUMNS, "event_weight") if weighted else TRACK_COLUMNS[:4]
    columns = {name: ak.Array([getattr(e, name) for e in events]) for name in names}
    return sums.fill(**columns, **more)


def vector(event, tracks, offset=0):
    """Return Q and W of some tracks. ``offset`` recentres each unit of weight."""
    u = event.weight * (event.flow_weight * np.exp(2j * event.phi) - offset)
    return u[list(tracks)].sum(), event.weight[list(tracks)].sum()


def others(event, j):
    return [i for i in np.flatnonzero(event.reference) if i != j]


def particles(event, x):
    """Give each track of interest in bin x, or for None each reference track, and its w f."""
    if x is None:
        return [(j, event.weight[j] * event.flow_weight[j]) for j in others(event, None)]
    return [(j, event.weight[j]) for j in np.flatnonzero(event.poi & (event.x == x))]


def random_halves(events, weighted):
    """Find each event's first half: the one subset that has the mean vector of its first pass."""
    axes = [hist.axis.Integer(0, len(events), name="event")]
    first = filled(
        af.EventPlane(BINS, event_axes=axes), events, weighted, event=np.arange(len(events))
    )
    means = af.EventPlane(event_axes=axes, first_pass=first).settings["first_pass"]["values"]
    for event, (x, y, _, _) in zip(events, means, strict=True):
        tracks = others(event, None)
        if len(tracks) >= 2:
            (a,) = (
                subset
                for subset in itertools.combinations(tracks, (len(tracks) + 1) // 2)
                if abs(np.divide(*vector(event, subset)) - complex(x, y)) < 1e-12
            )
            yield event, a, [j for j in tracks if j not in a]


def correlation(terms, subtract):
    """Return <a b*> from rows of the term's weight, a, the weight of a, b, and the weight of b."""
    count, a, a_weight, b, b_weight = np.array(terms).T
    norm = count @ (a_weight * b_weight)
    means = (count @ (a * b_weight)) * (count @ (b * a_weight)).conj() / norm**2
    return (count @ (a * b.conj()) / norm - subtract * means).real


def resolution(chi):
    half = chi**2 / 2
    return np.sqrt(np.pi) / 2 * chi * np.exp(-half) * (iv(0, half) + iv(1, half))


def event_plane(halves, scalar_product, subtract, recentre):
    """Return the flow of the reference tracks and of each bin, and what it was divided by."""
    offsets = [
        recentre * np.divide(*sum(h[0].event_weight * np.array(vector(h[0], h[i])) for h in halves))
        for i in (1, 2)
    ]
    between, observed = [], {x: [] for x in (None, *range(BINS.size))}
    for event, a, b in halves:
        offset = np.where(np.isin(np.arange(len(event.phi)), a), *offsets)

        def seen(tracks, event=event, offset=offset):
            q, w = vector(event, tracks, offset)
            return (q, w) if scalar_product else (q / abs(q), 1)

        count = 1 if scalar_product else vector(event, [*a, *b])[1]
        between.append((event.event_weight * count, *seen(a), *seen(b)))
        for x, terms in observed.items():
            for j, amplitude in particles(event, x):
                u = amplitude * np.exp(2j * event.phi[j])
                terms.append((event.event_weight, u, event.weight[j], *seen(others(event, j))))
    divisor = np.sqrt(correlation(between, subtract))
    if not scalar_product:
        chi = brentq(lambda chi: resolution(chi) - divisor, 0, 20, xtol=1e-14)
        divisor = resolution(np.sqrt(2) * chi)
    return [correlation(terms, subtract) / divisor for terms in observed.values()], divisor


@pytest.mark.parametrize("recentre", [False, True], ids=["first pass", "recentred"])
@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
def test_the_event_plane_without_a_gap(weighted, recentre):
    events = sample([*range(12)] * 4, weighted)
    halves = list(random_halves(events, weighted))
    plane = filled(af.EventPlane(BINS), events, weighted)
    if recentre:
        plane = filled(af.EventPlane(BINS, first_pass=plane), events, weighted)
    for scalar_product, acceptance in itertools.product([False, True], ["subtract", "uniform"]):
        flow, divisor = event_plane(halves, scalar_product, acceptance == "subtract", recentre)
        how = {"scalar_product": scalar_product, "acceptance": acceptance}
        found = [plane.vn(2, **how).value, *plane.vn_differential(2, **how).value]
        assert found == pytest.approx(flow, rel=1e-9), how
        if not scalar_product:
            assert plane.resolution(2, acceptance=acceptance).value == pytest.approx(divisor, 1e-9)


def at_the_zero(events, radius, x, subtract):
    """Return Im <cos n(psi - theta) exp(i r_0 Q^theta)>, without the particle in its Q."""
    turns = np.exp(-1j * np.pi * np.arange(5) / 5)
    events = [event for event in events if event.reference.sum() >= 10]
    mean = np.divide(*sum(e.event_weight * np.array(vector(e, others(e, None))) for e in events))
    total = norm = 0
    for event in events:
        whole = event.weight[event.reference].sum()
        for j, amplitude in particles(event, x):
            q = vector(event, others(event, j))[0] / whole - subtract * mean
            along = (np.exp(2j * event.phi[j]) * turns).real
            total += event.event_weight * amplitude * along @ np.sin(radius * (q * turns).real)
            norm += event.event_weight * event.weight[j]
    return total / norm


@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
def test_the_second_pass_of_lee_yang_zeros(weighted):
    events = sample([*range(8, 38)] * 8, weighted)
    first = filled(af.LeeYangZeros(BINS), events, weighted)
    second = filled(af.LeeYangZeros(BINS, first_pass=first), events, weighted)
    radius = jn_zeros(0, 1)[0] / first.vn(2).value
    for acceptance in ("subtract", "uniform"):
        reference, *bins = (
            at_the_zero(events, radius, x, acceptance == "subtract")
            for x in (None, *range(BINS.size))
        )
        wanted = first.vn(2, acceptance=acceptance).value * np.array(bins) / reference
        found = second.vn_differential(2, acceptance=acceptance).value
        assert found == pytest.approx(wanted, rel=1e-9)
