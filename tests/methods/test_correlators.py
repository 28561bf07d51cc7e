from functools import cache
from itertools import permutations

import awkward as ak
import hist
import numpy as np
import pytest
from methods.checks import agrees, differs

import anisoflow as af

CORRELATORS = [
    (2, -2),
    (4, -2, -2),
    (2, 3, -2, -3),
    (0, 1, 5),
    (2, 2, 3, -2, -2, -3),
    (1, 2, 3, 4, -5, 6, -7, -4),
    (2, 2, 2, 2, -2, -2, -2, -2),
]


@cache
def ordered_tuples(tracks, length):
    return np.array(list(permutations(range(tracks), length)), dtype=np.int8).reshape(-1, length)


def enumerated(phi, weight, harmonics):
    """An event's sum over ordered tuples of distinct tracks, and that of their weights."""
    tuples = ordered_tuples(len(phi), len(harmonics))
    product = weight[tuples].prod(axis=1)
    return (product * np.exp(1j * (phi[tuples] @ harmonics))).sum(), product.sum()


@pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")
@pytest.mark.parametrize("estimator", ["tuples", "events"])
@pytest.mark.parametrize(("sigma", "counts"), [(0, [9, 0, 1, 3, 8]), (0.03, [9, 7]), (2, [8] * 4)])
def test_correlators_equal_the_enumerated_tuples(sigma, counts, estimator):
    rng = np.random.default_rng(1)
    phi = [rng.uniform(-np.pi, np.pi, count) for count in counts]
    weight = [rng.lognormal(0, sigma, count) for count in counts]
    event_weight = rng.uniform(0.5, 2, len(counts))
    # Each event has one more track, which is not reference.
    phis, weights = (ak.Array([[*row, 9.0] for row in column]) for column in (phi, weight))
    correlators = af.Correlators(CORRELATORS, estimator=estimator).fill(
        phi=phis, reference=phis < 9, weight=weights, event_weight=event_weight
    )
    for harmonics in [*CORRELATORS, (-3, 2, 2)]:
        sums, tuples = np.transpose(
            [enumerated(*e, harmonics) for e in zip(phi, weight, strict=True)]
        )
        scale = event_weight * (tuples != 0)
        if estimator == "events":
            scale = scale / np.where(tuples == 0, 1, tuples)
        truth = (scale * sums).sum() / (scale * tuples).sum()
        parts = (correlators.correlator(harmonics, imaginary=i).value for i in (False, True))
        assert complex(*parts) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("sigma", [0.5, 2])
def test_long_events_give_the_cumulants_own_moments(sigma):
    tracks = af.toy(40, (20, 120), v2=0.2, seed=2)
    weight = np.random.default_rng(2).lognormal(0, sigma, ak.count(tracks.phi))
    weight = ak.unflatten(weight, ak.num(tracks))
    flow = af.Cumulants(max_order=8).fill(tracks, weight=weight)
    correlators = af.Correlators([CORRELATORS[-1]]).fill(tracks, weight=weight)
    with af.errors.collecting([]):
        m2, m4, m6, m8 = (correlators.correlator((2, -2) * k) for k in (1, 2, 3, 4))
        c8 = flow.cn(2, 8, acceptance="uniform")
    ours = m8 - 16 * m6 * m2 - 18 * m4**2 + 144 * m4 * m2**2 - 144 * m2**4
    assert ours.value == pytest.approx(c8.value, rel=1e-9)


def two_kinds(**settings):
    """Half of the events have much v2 and little v3, and the others the reverse."""
    kinds = [(0.25, 0.1), (0.1, 0.2)]
    return ak.concatenate(
        [
            af.toy(2000, 150, v2=v2, v3=v3, flat=True, seed=i, **settings)
            for i, (v2, v3) in enumerate(kinds)
        ]
    ), np.square(kinds).T


@pytest.mark.parametrize("acceptance", ["subtract", "uniform"])
def test_symmetric_cumulants_of_anticorrelated_flow(acceptance):
    tracks, (a, b) = two_kinds()
    correlators = af.Correlators([(3, -3, 2, -2)]).fill(tracks)
    truth = (a * b).mean() - a.mean() * b.mean()
    agrees(correlators.symmetric_cumulant(3, 2, acceptance=acceptance), truth)
    normalised = correlators.symmetric_cumulant(2, 3, normalised=True, acceptance=acceptance)
    agrees(normalised, truth / (a.mean() * b.mean()))


def test_a_hole_fakes_a_symmetric_cumulant_unless_it_is_subtracted():
    tracks = af.toy(3000, 200, v2=0, windows=[(0, 1.6 * np.pi)], seed=3)
    correlators = af.Correlators([(1, 2, -1, -2)]).fill(tracks)
    with pytest.warns(af.AcceptanceWarning, match="Correlators"):
        subtracted = correlators.symmetric_cumulant(1, 2)
    assert abs(subtracted.value) < 4 * subtracted.error
    with pytest.warns(af.AcceptanceWarning, match="plain correlator"):
        differs(correlators.correlator((1, 2, -1, -2)), 0)


def test_a_mixed_harmonic_correlator_is_the_product_of_the_flows():
    tracks = af.toy(3000, 200, v2=0.15, v4=0.05, flat=True, seed=4)
    agrees(af.Correlators([(4, -2, -2)]).fill(tracks).correlator((-2, 4, -2)), 0.05 * 0.15**2)


def test_too_few_tracks_is_a_reason():
    estimate = af.Correlators([(2, 2, -2, -2)]).fill(af.toy(50, 3)).correlator((2, 2, -2, -2))
    assert np.isnan(estimate.value)
    assert "too few tracks" in estimate.reason


@pytest.mark.parametrize(
    ("correlators", "words"),
    [
        ([], "1 to 100 lists"),
        ((2, -2), "list of 1 to 16"),
        ([(1,) * 17], "list of 1 to 16"),
        ([(2.5, -2)], "whole number"),
        ([(17, -17)], "whole number"),
        (hist.axis.Regular(2, 0, 1, name="pt"), "track axes"),
    ],
)
def test_bad_correlators_are_refused(correlators, words):
    with pytest.raises(af.InputError, match=words):
        af.Correlators(correlators)


def test_what_was_not_booked_is_refused():
    correlators = af.Correlators([(2, 3, -2, -3)])
    with pytest.raises(af.InputError, match=r"\(4, -4\) was not booked"):
        correlators.correlator((4, -4))
    with pytest.raises(af.InputError, match=r"\(2, 4, -2, -4\) was not booked"):
        correlators.symmetric_cumulant(2, 4)
    with pytest.raises(af.InputError, match="two harmonics"):
        correlators.symmetric_cumulant(2, 2)
