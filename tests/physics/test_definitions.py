"""The accumulator against enumerated tuples."""

from dataclasses import replace

import awkward as ak
import enumeration
import hist
import numpy as np
import pytest
from enumeration import Event, fill_arguments
from numpy.testing import assert_allclose

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")

ESTIMATORS = ["tuples", "events", "paper"]
EVERYTHING = ("reference", "poi", "weight", "flow_weight", "event_weight")


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-13)


def random_events(sizes, columns=(), sigma=0.4, seed=0):
    """Events with strong flow and a lopsided detector, so that no moment is small."""
    rng = np.random.default_rng(seed)
    events = []
    for size in sizes:
        phi = rng.vonmises(0.5, 1) + rng.vonmises(0, 5, size) + np.pi * (rng.random(size) < 0.2)
        ones = np.ones(size)
        side = rng.permutation(np.resize([-1, 1, -1, 1, -1, 1, -1, 1, 0], size))
        varied = {
            "reference": rng.random(size) < 0.8,
            "poi": rng.random(size) < min(0.5, 4 / max(size, 1)),
            "weight": rng.lognormal(0, sigma, size),
            "flow_weight": rng.normal(0.8, 1, size),
            "event_weight": rng.uniform(0.2, 3),
        }
        plain = Event(phi, ones > 0, ones > 0, ones, ones, side)
        events.append(replace(plain, **{name: varied[name] for name in columns}))
    return events


def compare(flow, events, orders, differential, acceptances=("subtract", "uniform"), **settings):
    for acceptance in acceptances:
        for order in orders:
            expected = enumeration.cn(events, 2, order, acceptance=acceptance, **settings)
            assert flow.cn(2, order, acceptance=acceptance).value == close(expected), order
        for p, order, wrt in differential:
            expected = enumeration.dn(events, p, order, wrt, acceptance=acceptance, **settings)
            measured = flow.dn(p, order, wrt=wrt, acceptance=acceptance).value
            assert measured == close(expected), (p, order, wrt)


def test_the_two_enumerations_agree():
    x, y = np.random.default_rng(0).normal(size=(2, 8)) + 0.5j
    assert_allclose(enumeration.multiplied(x, y, 6), enumeration.listed(x, y, 6), rtol=1e-11)


PHI = [
    [0.1, 0.4, 3.0, 3.4, 1.7, -0.2, 2.9],
    [1.0, 1.3, -2.0, -1.8, 0.2, 1.1],
    [2.2, -0.9, 2.5, -0.6, -1.1, 0.7, 2.0, -2.9],
    [-1.5, 1.6, 0.3],
    [],
]
W = [
    [1, 1.2, 0.8, 1.5, 1, 0.9, 1.1],
    [1.3, 1, 1, 0.7, 1.4, 1],
    [1, 1, 2, 0.5, 1, 1.1, 0.9, 1],
    [1, 1.2, 0.8],
    [],
]
WORKED = {
    "tuples": "0.2428705615 -0.2344596953 0.3397383101 0.4508322654 -0.2808770534 -0.0709517089",
    "uniform": "0.2436646475 -0.2042809257 0.3132075786 0.4443322646 -0.2604464733 -0.1036982180",
    "events": "0.1575801363 -0.1517240072 -0.7229729338 0.3766322025 -0.0786396970 -0.0340761669",
    "paper": "0.1449054298 -0.0799438343 0.0488841368 0.3157573297 -0.0920821374 -0.0043423328",
    "weight": "0.2309079276 -0.2304523359 0.3167327109 0.4690609743 -0.2943736683 -0.0750746069",
    "flow_weight": "0.25781288 -0.2813897981 0.4405407169 0.4926122172 -0.3441622139 -0.0829786443",
}


@pytest.mark.parametrize("setting", WORKED)
def test_worked_example(setting):
    estimator = setting if setting in ESTIMATORS else "tuples"
    acceptance = "uniform" if setting == "uniform" else "subtract"
    weighted = [setting] if "weight" in setting else []
    events = []
    for phi, w in zip(PHI, W, strict=True):
        ones = np.ones(len(phi))
        event = Event(np.array(phi), ones > 0, np.arange(len(phi)) < 2, ones, ones, ones)
        events.append(replace(event, **{name: np.array(w) for name in weighted}))
    printed = np.array(WORKED[setting].split(), dtype=float)
    orders, differential = (2, 4, 6), ((2, None), (4, None), (3, 1))

    enumerated = [enumeration.cn(events, 2, k, estimator, acceptance) for k in orders]
    enumerated += [enumeration.dn(events, 2, *how, estimator, acceptance) for how in differential]
    assert_allclose(enumerated, printed, rtol=0, atol=1e-10)

    flow = af.Cumulants(harmonics=[1, 2], mixed=[(2, 1)], estimator=estimator)
    flow.fill(**fill_arguments(events, "poi", *weighted))
    measured = [flow.cn(2, k, acceptance=acceptance).value for k in orders]
    measured += [flow.dn(2, *how, acceptance=acceptance).value for how in differential]
    assert_allclose(measured, printed, rtol=0, atol=1e-10)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("columns", [(), ("poi",), ("flow_weight", "poi"), EVERYTHING], ids=str)
@pytest.mark.parametrize(
    "sizes", [(9, 0, 1, 8, 2, 3, 9, 5, 7, 12), (17, 40, 25, 6)], ids=["small", "large"]
)
def test_every_estimator_and_weight(sizes, columns, estimator):
    if not columns:
        sizes = sizes[:4] if sizes[0] < 10 else (17, 22)  # every track is then of interest
    events = random_events(sizes, columns)
    flow = af.Cumulants(
        harmonics=[1, 2],
        mixed=[(2, 1), (3, 1), (4, 2)],
        max_order=8,
        max_differential_order=8,
        estimator=estimator,
    ).fill(**fill_arguments(events, *columns))
    differential = [(2, 2, None), (2, 4, None), (2, 6, None), (2, 8, None)]
    mixed = [(2, 3, 1), (2, 5, 1), (3, 4, 1), (4, 3, 2)]
    compare(flow, events, (2, 4, 6, 8), differential + mixed, estimator=estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("columns", [(), ("weight",), EVERYTHING], ids=str)
@pytest.mark.parametrize("sizes", [(16, 17, 24, 20, 3), (33, 36, 50, 120)], ids=["small", "large"])
def test_orders_to_sixteen(sizes, columns, estimator):
    events = random_events(sizes, columns)
    flow = af.Cumulants(max_order=16, max_differential_order=0, estimator=estimator)
    flow.fill(**fill_arguments(events, *(name for name in columns if name != "poi")))
    compare(flow, events, (10, 16), [], estimator=estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("size", [8, 18, 60])
@pytest.mark.parametrize("sigma", [1, 2, 4])
def test_very_uneven_weights(sigma, size, estimator):
    events = random_events([size] * 5, ("weight", "poi"), sigma)
    for event in events:
        event.poi[event.weight.argmax()] = True  # the track that is hardest to divide out
    flow = af.Cumulants(max_order=8, max_differential_order=8, estimator=estimator)
    flow.fill(**fill_arguments(events, "weight", "poi"))
    differential = [(2, 2, None), (2, 4, None), (2, 8, None)]
    compare(flow, events, (2, 4, 6, 8), differential, ["subtract"], estimator=estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_one_flow_weight_that_dwarfs_the_rest(estimator):
    events = random_events([30] * 4, ("flow_weight", "poi"))
    for event in events:
        event.flow_weight[0], event.poi[0] = 300, True
    flow = af.Cumulants(max_order=8, max_differential_order=8, estimator=estimator)
    flow.fill(**fill_arguments(events, "flow_weight", "poi"))
    compare(flow, events, (4, 8), [(2, 4, None), (2, 8, None)], ["subtract"], estimator=estimator)


def test_each_harmonic_takes_its_own_flow_weight():
    events = random_events([9, 25, 14], ("flow_weight", "poi"))
    arguments = fill_arguments(events, "flow_weight", "poi")
    arguments["flow_weight"] = {1: arguments["flow_weight"]}
    flow = af.Cumulants(harmonics=[1, 2], mixed=[(2, 1)]).fill(**arguments)
    assert flow.cn(1, 4).value == close(enumeration.cn(events, 1, 4))
    assert flow.dn(2, 3, wrt=1).value == close(enumeration.dn(events, 2, 3, 1))
    plain = [replace(event, flow_weight=np.ones(len(event.phi))) for event in events]
    compare(flow, plain, [4], [(2, 4, None)])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_bin_holds_its_own_events_and_tracks(estimator):
    events = random_events([20, 8, 30, 12, 7, 25], ("reference", "weight"))
    flow = af.Cumulants(
        hist.axis.Integer(0, 2, name="side"),  # side -1 is off the axis, and still reference
        event_axes=[hist.axis.Regular(2, 0, 6, name="number")],
        estimator=estimator,
    ).fill(**fill_arguments(events, "reference", "weight", "side"), number=np.arange(6))
    for i, group in enumerate((events[:3], events[3:])):
        assert flow.cn(2, 6).value[i] == close(enumeration.cn(group, 2, 6, estimator))
        for side in (0, 1):
            in_bin = [replace(event, poi=event.side == side) for event in group]
            expected = enumeration.dn(in_bin, 2, 4, estimator=estimator)
            assert flow.dn(2, 4).value[i, side] == close(expected)


def test_flow_follows_from_the_cumulants():
    tracks = af.toy(300, 100, v1=0.25, v2=0.2, flat=True)
    flow = af.Cumulants(harmonics=[1, 2], mixed=[(2, 1)], max_order=8, max_differential_order=6)
    flow.fill(tracks, poi=tracks.pt > 0.5)
    v = {(n, k): flow.vn(n, k).value for n in (1, 2) for k in (2, 4, 6, 8)}
    for order, constant in {2: 1, 4: -1, 6: 4, 8: -33}.items():
        assert constant * v[2, order] ** order == close(flow.cn(2, order).value)
    for order, n, reference, constant in [
        (2, 2, 2, 1),
        (4, 2, 4, -1),
        (6, 2, 6, 4),
        (3, 1, 2, 1),
        (5, 1, 4, -2),
    ]:
        d = flow.dn(2, order, wrt=n).value
        expected = d / (constant * v[n, reference] ** (order - 1))
        assert flow.vn_differential(2, order, wrt=n).value == close(expected)
        chosen = flow.vn_differential(2, order, wrt=n, reference_order=8).value
        assert chosen == close(d / (constant * v[n, 8] ** (order - 1)))


@pytest.mark.parametrize("estimator", ["tuples", "events"])
@pytest.mark.parametrize("how", ["eta_gap", "subevents"])
@pytest.mark.parametrize("columns", [("poi",), EVERYTHING], ids=str)
@pytest.mark.parametrize(
    "sizes", [(9, 0, 1, 8, 2, 3, 9, 5, 14, 15), (45, 70, 50, 6)], ids=["small", "large"]
)
def test_two_subevents(sizes, columns, how, estimator):
    events = random_events(sizes, columns)
    arguments = fill_arguments(events, "side", *columns)
    side = arguments.pop("side")
    flow = af.Cumulants(
        harmonics=[1, 2],
        mixed=[(2, 1)],
        max_order=8,
        max_differential_order=6,
        estimator=estimator,
        eta_gap=1.0 if how == "eta_gap" else 0,
    )
    if how == "eta_gap":
        flow.fill(
            ak.zip({"phi": arguments.pop("phi"), "eta": 0.49 * (side == 0) + 0.51 * side}),
            **arguments,
        )
    else:
        flow.fill(**arguments, subevents=(side < 0, side > 0))
    differential = [(2, 2, None), (2, 4, None), (2, 6, None), (2, 3, 1)]
    compare(flow, events, (2, 4, 6, 8), differential, estimator=estimator, gap=True)
