"""Correlators over regions, against tuples that are enumerated one by one."""

import pickle
from itertools import permutations, product
from math import factorial, prod

import awkward as ak
import hist
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")

PT = hist.axis.Regular(2, 0, 2, name="pt")
REGIONS = {"A": "a > 0", "B": "b > 0", "C": "c > 0"}
THIRDS = {"A": "eta < -0.3", "B": "abs(eta) < 0.3", "C": "eta > 0.3"}
TRACKS = af.toy(300, 40, v2=0.2, seed=1)


def written(factors):
    return " ".join(
        f"{region}{{{f'{column}*' * bool(column)}{n}{chr(39) * primes}}}"
        for region, n, column, primes in factors
    )


def sample(seed, counts, shares, sigma):
    rng = np.random.default_rng(seed)
    size = sum(counts)
    columns = {
        "phi": rng.uniform(-np.pi, np.pi, size),
        "pt": rng.uniform(0.1, 2.3, size),
        "charge": rng.choice([-1, 0, 1], size),
        "w": rng.lognormal(0, sigma, size),
        **{
            name: rng.random(size) < p
            for name, p in zip([*"abc", "ref", "poi"], shares, strict=True)
        },
    }
    return ak.unflatten(ak.zip(columns), counts), rng.uniform(0.5, 2, len(counts))


def enumerated(tracks, event_weight, factors, bins, estimator):
    """The mean for one choice of the two bins, and the mean of its terms' moduli."""
    sums = np.zeros(3, complex)
    for event, scale in zip(tracks.to_list(), event_weight, strict=True):
        t = {name: np.array([track[name] for track in event]) for name in tracks.fields}
        if len(event) < len(factors):
            continue
        tuples = np.array(list(permutations(range(len(event)), len(factors))))
        term, weight = np.ones(len(tuples), complex), np.ones(len(tuples))
        for index, (region, n, column, primes) in zip(tuples.T, factors, strict=True):
            chosen = t["poi"] & (t["pt"] // 1 == bins[primes - 1]) if primes else t["ref"]
            w = t["w"] * chosen * t.get(region.lower(), 1)
            weight *= w[index]
            term *= (w * t.get(column, 1) * np.exp(1j * n * t["phi"]))[index]
        if weight.any():
            scale /= weight.sum() if estimator == "events" else 1
            sums += scale * np.array([term.sum(), np.abs(term).sum(), weight.sum()])
    return sums[:2] / sums[2] if sums[2] else (np.nan, 0)


def check(factors, seed, counts, shares, sigma, estimator):
    tracks, event_weight = sample(seed, counts, shares, sigma)
    text = written(factors)
    sums = af.Correlators([text], PT, regions=REGIONS, estimator=estimator).fill(
        tracks,
        weight=tracks.w if sigma else None,
        reference=tracks.ref,
        poi=tracks.poi,
        event_weight=event_weight,
    )
    found = sums.correlator(text).value + 1j * sums.correlator(text, imaginary=True).value
    assert np.ndim(found) == max(factor[3] for factor in factors)
    for bins in product(range(2), repeat=np.ndim(found)):
        truth, scale = enumerated(tracks, event_weight, factors, bins, estimator)
        np.testing.assert_allclose(np.array(found)[bins], truth, atol=1e-10 * abs(scale) + 1e-12)


def factors(primes):
    regions, columns = st.sampled_from(["", *"ABC"]), st.sampled_from(["", "", "pt", "charge"])
    return st.tuples(regions, st.integers(-4, 4), columns, primes)


EVENTS = {
    "seed": st.integers(0, 1000),
    "counts": st.lists(st.integers(0, 7), min_size=2, max_size=4).filter(any),
    "shares": st.tuples(*[st.sampled_from([0.7, 0.4, 1, 0])] * 3, *[st.sampled_from([0.8, 1])] * 2),
    "sigma": st.sampled_from([0, 0.1, 5]),
    "estimator": st.sampled_from(["tuples", "events"]),
}
SEEDED = {"derandomize": True, "deadline": None, "database": None, "phases": [Phase.generate]}


@settings(max_examples=120, **SEEDED)
@given(factors=st.lists(factors(st.sampled_from([0, 0, 1])), min_size=1, max_size=5), **EVENTS)
def test_any_correlator_over_any_overlaps(factors, **events):
    check(factors, **events)


@settings(max_examples=40, **SEEDED)
@given(factors=st.tuples(factors(st.just(1)), factors(st.just(2))), **EVENTS)
def test_two_bins(factors, **events):
    check(factors, **events)


@pytest.mark.parametrize("sigma", [0, 4])
def test_eight_different_factors(sigma):
    eight = [(r, n, "", 0) for r, n in zip(["A", "B", "C", ""] * 2, range(-3, 5), strict=True)]
    check([*eight[:-1], ("A", 4, "pt", 1)], 3, [8, 8, 3], (0.9, 0.9, 0.9, 1, 1), sigma, "tuples")


def test_events_large_enough_for_power_sums():
    three = [("A", 2, "pt", 1), ("B", -1, "", 1), ("C", -1, "charge", 0)]
    check(three, 5, [45, 38], (0.6, 0.6, 0.6, 0.9, 0.9), 0.3, "tuples")


def test_twelve_particles_are_products_of_symmetric_polynomials():
    text = "A{2 2 2 2 2 2} C{-2 -2 -2 -2 -2 -2}"
    tracks = TRACKS[:20]
    sums = np.zeros(2, complex)
    for event in tracks:
        phi, eta, w = (np.array(x, float) for x in (event.phi, event.eta, event.pt))
        for i, n in enumerate((2, 0)):
            sides = ((w * np.exp(1j * s * n * phi))[s * eta < -0.3] for s in (1, -1))
            sums[i] += prod(np.append(np.poly(u), [0] * 6)[6] for u in sides)
    found = af.Correlators([text], regions=THIRDS).fill(tracks, weight=tracks.pt).correlator(text)
    assert found.value == pytest.approx((sums[0] / sums[1]).real, rel=1e-9)


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for i, block in enumerate(rest):
            yield [*rest[:i], [items[0], *block], *rest[i + 1 :]]


@pytest.mark.parametrize("acceptance", ["subtract", "uniform"])
@pytest.mark.parametrize(
    "factors",
    [
        [("A", 2, "", 0), ("A", 2, "", 0), ("B", -2, "", 0), ("C", -2, "", 0)],
        [("A", 2, "", 1), ("B", 0, "pt", 0), ("", 3, "", 0), ("C", -2, "", 0), ("", -3, "", 0)],
        [("A", 2, "", 1), ("C", -2, "", 2)],
    ],
)
def test_a_cumulant_is_the_sum_over_set_partitions(factors, acceptance):
    sums = af.Correlators([written(factors)], PT, regions=THIRDS, estimator="events").fill(TRACKS)

    def moment(block):
        if acceptance == "uniform" and sum(factor[1] for factor in block):
            return 0
        real, imaginary = (sums.correlator(written(block), imaginary=i) for i in (False, True))
        mean = real.value + 1j * imaginary.value
        first = len(factors) == 2 and [axis.name for axis in real.axes] == ["pt"]
        return mean[:, None] if first else mean

    truth = sum(
        (-1) ** (len(blocks) - 1) * factorial(len(blocks) - 1) * prod(map(moment, blocks))
        for blocks in partitions(factors)
    )
    found = sums.cumulant(written(factors), acceptance=acceptance)
    np.testing.assert_allclose(found.value, np.real(truth), rtol=1e-9)


def test_it_agrees_with_the_differential_cumulants_and_their_errors():
    sums = af.Correlators(["{2' 2 -2 -2}"], PT).fill(TRACKS)
    ours = sums.cumulant("{2' 2 -2 -2}", acceptance="uniform")
    theirs = af.Cumulants(PT).fill(TRACKS).dn(2, 4, acceptance="uniform")
    np.testing.assert_allclose([ours.value, ours.error], [theirs.value, theirs.error], rtol=1e-8)


def test_a_cumulant_of_values_warns_unless_events_count_alike():
    with pytest.warns(af.DataWarning, match="estimator='events'"):
        af.Correlators(["{pt pt}"]).fill(TRACKS).cumulant("{pt pt}")
    assert (
        af.Correlators(["{pt pt}"], estimator="events").fill(TRACKS).cumulant("{pt pt}").error > 0
    )


def test_a_matrix_rebins_slices_adds_and_is_stored(tmp_path):
    text, fine = "{2'} {-2''}", hist.axis.Regular(4, 0, 2, name="pt")
    eta = hist.axis.Regular(2, -5, 5, name="eta")
    halves = [af.Correlators([text], fine, eta).fill(TRACKS[i::2]) for i in range(2)]
    (halves[0] + pickle.loads(pickle.dumps(halves[1]))).save(tmp_path / "job.root")
    joined = af.load(tmp_path / "job.root").project("pt")[{"pt": hist.rebin(2)}]
    wanted = af.Correlators([text], PT).fill(TRACKS).correlator(text)
    found = joined.correlator(text)
    assert [axis.name for axis in found.axes] == ["pt", "pt2"]
    np.testing.assert_allclose([found.value, found.error], [wanted.value, wanted.error])
    np.testing.assert_allclose(joined.correlator("{2' -2'}").value, np.diag(wanted.value))


def test_a_matrix_grows_with_its_axis():
    text = "{1'} {-1''}"
    growing, fixed = (
        af.Correlators([text], hist.axis.IntCategory(known, growth=not known, name="kind"))
        for known in ([], [0, 1])
    )
    for sums in (growing, fixed):
        sums.fill(TRACKS[:100], kind=0).fill(TRACKS[100:], kind=1 * (TRACKS[100:].pt > 0.5))
    np.testing.assert_allclose(growing.correlator(text).value, fixed.correlator(text).value)


@pytest.mark.parametrize(("text", "estimator"), [("{2' 2' -4}", "tuples"), ("{2' -2}", "events")])
def test_joining_bins_warns_where_it_is_not_a_fill_of_wide_ones(text, estimator):
    sums = af.Correlators([text], PT, estimator=estimator).fill(TRACKS)
    whole = sums.correlator(text).value
    assert sums[{"pt": 1}].correlator(text).value == pytest.approx(whole[1])
    assert sums[{"pt": slice(0, 1)}].correlator(text).value == pytest.approx(whole[:1])
    for joined in (sums[{"pt": hist.rebin(2)}], sums[{"pt": sum}], sums.project()):
        with pytest.warns(af.DataWarning, match="joined after the fill"):
            pickle.loads(pickle.dumps(joined)).correlator(text)


def test_the_spelling_does_not_matter():
    a = af.Correlators(["C{-2} A{2, +2} C{\u22122}", "{2 -2}"], regions=THIRDS)
    b = af.Correlators([(-2, 2), "A{2 2}C{-2 -2}"], regions={"A": "-0.3>eta", "C": "eta>.3"})
    assert a.settings == b.settings
    with pytest.raises(af.InputError, match="regions"):
        a + af.Correlators(a.settings["correlators"], regions=THIRDS | {"C": "eta > 0.4"})


def test_a_region_takes_keywords_and_leaves_out_none():
    side = ak.mask(TRACKS.eta, TRACKS.pt > 0.5)
    found = af.Correlators(["A{2 -2}"], regions={"A": "side < 0"}).fill(TRACKS, side=side)
    wanted = af.Correlators([(2, -2)]).fill(TRACKS, reference=(TRACKS.eta < 0) & (TRACKS.pt > 0.5))
    assert found.correlator("A{2 -2}").value == pytest.approx(wanted.correlator((2, -2)).value)


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        ("A{2} D{-2}", "no region 'D'", 5),
        ("A{2} c{-2}", "no region 'c'", 5),
        ("A{2 C{-2}", "not closed", 1),
        ("A{2} C(-2)", "braces must come here", 5),
        ("A{2 - 2}", "'-' is no factor", 4),
        ("A{2.5}", "no factor", 2),
        ("A{2*pt}", "pt\\*2", 2),
        ("A{}", "empty", 2),
        ("", "braces must come here", 0),
        ("{17}", "from -16 to 16", 1),
        ("A{2' 2} C{-4''}", "two particles", 12),
    ],
)
def test_a_mistake_is_pointed_at(text, words, place):
    with pytest.raises(af.InputError, match=words) as caught:
        af.Correlators([text], regions=THIRDS)
    assert str(caught.value).endswith(f"\n  {text}\n  {' ' * place}^")


def test_bad_regions_and_values_are_named():
    with pytest.raises(af.InputError, match="The region A: Cannot read"):
        af.Correlators(["A{2}"], regions={"A": "eta <"})
    with pytest.raises(af.InputError, match=r"'etta', which the region A needs.*'eta'"):
        af.Correlators(["A{2}"], regions={"A": "etta < 0"}).fill(TRACKS)
    spoilt = ak.where(TRACKS.eta > 0, np.nan, 1.0)
    with pytest.raises(af.InputError, match="x is nan on a selected track"):
        af.Correlators(["C{x}"], regions=THIRDS).fill(TRACKS, x=spoilt)
    unused = af.Correlators(["A{x x} C{0}"], regions=THIRDS).fill(TRACKS, x=spoilt)
    assert unused.correlator("A{x x} C{0}").value == pytest.approx(1)


def test_a_booking_that_is_too_large_is_refused_with_its_cost():
    with pytest.raises(af.InputError, match=r"21,523,360 terms.* s for a million events"):
        af.Correlators([tuple(range(1, 17))])


def test_a_configuration_gives_what_python_does(tmp_path):
    from anisoflow.cli import main

    path = str(tmp_path / "toy.root")
    assert not main(["toy", path, "--events", "300", "--multiplicity", "60", "--v2", "0.2"])
    named = {"two": "A{2} C{-2}", "flow": "A{2'} C{-2}", "V": "A{2'} C{-2''}", "ck": "B{pt 0}"}
    configuration = {
        "regions": THIRDS | {"B": ["eta > -0.3", "eta < 0.3"]},
        "axes": {"pt": {"edges": [0, 1, 2]}, "eta": {"edges": [-1, 0, 1]}},
        "flow": {"subevents": ["A", "C"]},
        "methods": {"correlators": {"correlators": named, "axes": ["pt"]}},
    }
    with af.errors.collecting([]):
        results = af.run(path, configuration)
        sums = af.Correlators(named, PT, regions=THIRDS)
        for events in af.iterate(path):
            sums.fill(events.tracks)
        for name, suffix in (("two", ""), ("flow", "_pt"), ("V", "_pt"), ("ck", "")):
            for kind, estimate in (("", sums.correlator), ("_cumulant", sums.cumulant)):
                found = results[f"correlators_{name}{kind}{suffix}"].values()
                np.testing.assert_allclose(found, estimate(name).value, rtol=1e-6, atol=1e-9)
    two = results["correlators_two_cumulant"].values()
    np.testing.assert_allclose(results["c2_2"].values(), two)
