"""What every method must do alike."""

import itertools
import json
import pickle
import subprocess
import sys
import threading
import warnings
from functools import cache, partial

import awkward as ak
import hist
import numpy as np
import pytest
from methods.checks import PT, agrees, all_results, assert_same, plain

import anisoflow as af
from anisoflow.engine import filling

CENTRALITY = hist.axis.Regular(2, 0, 100, name="centrality")
TRACKS = af.toy(600, (0, 200), v2=0.25, flat=True, seed=1)
VALUES = np.linspace(0, 99, len(TRACKS))


def filled(accumulator, chosen=slice(None), **options):
    tracks = TRACKS[chosen]
    values = {"centrality": VALUES[chosen]} if accumulator.event_axes else {}
    weights = {"weight": 1 + tracks.pt, "event_weight": 1 + VALUES[chosen] / 100}
    return accumulator.fill(tracks, reference=tracks.pt > 0.1, **weights, **values, **options)


@cache
def first_pass(method):
    return filled(method(event_axes=[CENTRALITY]))


METHODS = {
    "correlators": lambda *axes, **more: af.Correlators([(2, 3, -2, -3)], **more),
    "event plane": af.EventPlane,
    "event plane, gap": partial(af.EventPlane, eta_gap=0.2, harmonics=[2, 3]),
    "recentred": lambda *a, **k: af.EventPlane(*a, first_pass=first_pass(af.EventPlane), **k),
    "observables": lambda *axes, **more: af.Observables(
        ["sc_3sub(2, 3)", "cov_vn_pt(2)", "delta_ss", *["vn_matrix(2)"] * len(axes)],
        *axes,
        eta=(-1, 1),
        **more,
    ),
    "pairs": af.PairCorrelations,
    "pairs, gap": partial(af.PairCorrelations, eta_gap=0.2),
    "ridge": partial(af.Ridge, eta=(-1, 1), eta_bins=4, phi_bins=16),
    "flow vector": af.FlowVectorCumulants,
    "zeros": af.LeeYangZeros,
    "at the zeros": lambda *a, **k: af.LeeYangZeros(
        *a, first_pass=first_pass(af.LeeYangZeros), **k
    ),
    "interpolated": partial(af.InterpolatedCumulants, mixed=[(4, 2)]),
}
ONE_PASS = [name for name in METHODS if name not in ("recentred", "at the zeros")]
FLOWS = [af.EventPlane, af.PairCorrelations, af.FlowVectorCumulants, af.LeeYangZeros]
FLOWS.append(af.InterpolatedCumulants)


@pytest.fixture(params=METHODS)
def book(request):
    return partial(METHODS[request.param], PT, event_axes=[CENTRALITY], subsamples=8)


def test_any_split_gives_the_same_values_and_errors(book):
    whole = all_results(filled(book()))
    assert sum(np.isfinite(e.error).all() for e in whole.values()) >= len(whole) / 2
    parts = np.split(np.random.default_rng(1).permutation(len(TRACKS)), [0, 1, 250])
    assert_same(all_results(sum(filled(book(), part) for part in parts)), whole)


@pytest.mark.parametrize("copies", [False, True])
def test_threads_give_the_same(book, copies, monkeypatch):
    whole, blocks = all_results(filled(book())), []
    fill_block, together = filling._fill_block, threading.Barrier(2)
    turns = itertools.count()

    def counted(*arguments):
        blocks.append(threading.get_ident())
        if next(turns) < 2:  # On a busy machine, one thread could otherwise take them all.
            together.wait(timeout=60)
        return fill_block(*arguments)

    monkeypatch.setattr(filling, "_fill_block", counted)
    monkeypatch.setattr(filling, "_BLOCK_TRACKS", int(ak.count(TRACKS.phi)) // 12)
    monkeypatch.setattr(filling, "_TRACKS_PER_COPIED_DOUBLE", 0 if copies else 10**9)
    assert_same(all_results(filled(book(), threads=3)), whole)
    assert len(blocks) >= 12
    assert len(set(blocks)) > 1


def test_slices_hold_what_a_fill_of_their_events_gives(book):
    whole, central = filled(book()), filled(book(), VALUES < 50)
    assert_same(all_results(whole[{"centrality": 0}]), all_results(central[{"centrality": sum}]))
    joined = whole[{"centrality": 0}] + whole[{"centrality": 1}]
    assert_same(all_results(joined), all_results(whole[{"centrality": sum}]))


def test_rebinned_tracks_equal_coarse_ones(book):
    fine = book()
    if fine.track_axes:
        coarse = book.func(hist.axis.Variable([0, 10], name="pt"), **book.keywords)
        assert_same(all_results(filled(fine)[{"pt": hist.rebin(3)}]), all_results(filled(coarse)))


def test_pickles_and_files_lose_nothing(book, tmp_path):
    whole = filled(book())
    assert json.loads(json.dumps(whole.settings, allow_nan=False)) == whole.settings
    for original in (whole, whole[{"centrality": 1}]):
        original.save(tmp_path / "job.root")
        for copy in (pickle.loads(pickle.dumps(original)), af.load(tmp_path / "job.root")):
            assert type(copy) is type(original)
            assert copy == original
            assert_same(all_results(copy), all_results(original))
    assert filled(pickle.loads(pickle.dumps(book()))) == whole


def test_every_result_combines_into_classes_and_becomes_a_histogram(book):
    for name, estimate in all_results(filled(book())).items():
        with af.errors.collecting([]):
            wide = estimate.combine(centrality=[0, 100], average="cumulant")
        assert wide.to_hist().shape == (1, *estimate.value.shape[1:]), name


def test_empty_sums_give_reasons(book):
    for accumulator in (book(), book().fill(TRACKS[:5, :0], centrality=10)):
        for name, estimate in all_results(accumulator).items():
            assert np.isnan(estimate.value).all(), name
            assert (estimate.reason != "").all(), name


@pytest.mark.parametrize("name", ONE_PASS)
def test_tracks_that_are_not_selected_change_nothing(name):
    spoilt = ak.where(TRACKS.pt > 0.3, TRACKS.pt, np.nan)
    masked = METHODS[name]().fill(TRACKS, weight=spoilt, reference=spoilt > 0, poi=spoilt > 0)
    kept = TRACKS[TRACKS.pt > 0.3]
    assert_same(all_results(masked), all_results(METHODS[name]().fill(kept, weight=kept.pt)))


@pytest.mark.parametrize("method", FLOWS)
def test_the_error_is_the_scatter_of_repeated_samples(method):
    repeats = 100
    tracks = af.toy(300 * repeats, 60, v2=0.25, flat=True, seed=2)
    settings = {"event_axes": [hist.axis.Integer(0, repeats, name="repeat")], "subsamples": 16}
    values = {"repeat": np.arange(len(tracks)) % repeats, "poi": tracks.charge > 0}
    flow = method(**settings).fill(tracks, **values)
    if method is af.LeeYangZeros:
        flow = method(first_pass=flow, **settings).fill(tracks, **values)
    with af.errors.collecting([]):
        for estimate in (flow.vn(2), flow.vn_differential(2)):
            scatter = estimate.value.std() / np.sqrt(np.mean(estimate.error**2))
            assert scatter == pytest.approx(1, abs=3.5 / np.sqrt(2 * repeats))


@pytest.mark.parametrize("method", [af.EventPlane, af.LeeYangZeros])
def test_tracks_at_one_angle_have_a_flow_of_one(method):
    phi = np.repeat(np.linspace(0, 2 * np.pi, 400, endpoint=False)[:, None], 20, axis=1)
    flow = method(first_pass=method().fill(phi=phi)).fill(phi=phi)
    assert (flow.vn(2).value, flow.vn_differential(2).value) == pytest.approx((1, 1), abs=1e-4)


@pytest.mark.parametrize("method", [af.EventPlane, af.PairCorrelations, af.LeeYangZeros])
def test_events_with_few_tracks_among_ordinary_ones_do_no_harm(method):
    few = af.toy(300, (0, 3), v2=0.1, seed=5)
    tracks, _ = plain()
    agrees(method().fill(tracks).fill(few).vn(2), 0.1, precision=0.015)


@pytest.mark.parametrize("method", FLOWS)
def test_a_fixed_plane_needs_the_uniform_acceptance(method):
    flow = method().fill(af.toy(1000, 300, v2=0.1, reaction_plane=0, seed=3))
    agrees(flow.vn(2, acceptance="uniform"), 0.1)
    with pytest.warns(af.AcceptanceWarning) as given:
        flow.vn(2)
    assert any("acceptance='uniform'" in str(warning.message) for warning in given)


@pytest.mark.parametrize("method", FLOWS)
def test_a_small_hole_is_subtracted_or_warned_of(method):
    flow = method().fill(af.toy(2000, 300, v2=0.1, windows=[(0.7, 6.6)], seed=4))
    options = {"scalar_product": True} if method is af.EventPlane else {}
    agrees(flow.vn(2, **options), 0.1, precision=0.02)
    with pytest.warns(af.AcceptanceWarning, match="counts that as flow"):
        flow.vn(2, acceptance="uniform", **options)


@pytest.mark.parametrize("method", [m for m in FLOWS if m is not af.PairCorrelations])
def test_a_large_hole_is_warned_of(method):
    flow = method().fill(af.toy(500, 200, v2=0.2, windows=[(0, 4.5)]))
    with pytest.warns(af.AcceptanceWarning) as given:
        flow.vn(2)
    assert any("uneven" in str(warning.message) for warning in given)


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"acceptance": "correct"}, "acceptance='correct'"),
        ({"acceptance": af.Acceptance.from_windows([(0, 3)])}, "an Acceptance"),
        ({"errors": "analytic"}, "errors='analytic'"),
    ],
)
def test_choices_that_a_method_lacks_are_refused(book, choice, words):
    accumulator = book()
    correctable = af.EventPlane | af.Correlators | af.Observables
    if "acceptance" in choice and isinstance(accumulator, correctable):
        with warnings.catch_warnings(action="ignore", category=af.AcceptanceWarning):
            assert (
                accumulator._results(False, **choice).keys() == accumulator._results(False).keys()
            )
        return
    with pytest.raises(af.InputError, match=f"{type(accumulator).__name__} does not .* {words}"):
        accumulator._results(False, **choice)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("correlators", {"flow_weight": TRACKS.pt}, "Correlators does not support flow_weight"),
        ("pairs", {"flow_weight": TRACKS.pt}, "PairCorrelations does not support flow_weight"),
        ("zeros", {"subevents": (TRACKS.eta < 0, TRACKS.eta > 0)}, "subevents"),
        ("recentred", {}, "first_pass is in bins of 'centrality'"),
        ("at the zeros", {}, "first_pass is in bins of 'centrality'"),
    ],
)
def test_what_a_fill_cannot_use_is_refused(name, options, words):
    accumulator = METHODS[name]()
    with pytest.raises(af.InputError, match=words):
        accumulator.fill(TRACKS, **options)
    assert accumulator.events == 0


@pytest.mark.parametrize(
    ("method", "settings", "words"),
    [
        (af.EventPlane, {"eta_gap": -1}, "eta_gap"),
        (af.EventPlane, {"angle_bins": 0}, "angle_bins"),
        (af.EventPlane, {"first_pass": "flow.root"}, "load_results"),
        (af.LeeYangZeros, {"first_pass": {}}, "no result 'v2_inf'"),
        (af.LeeYangZeros, {"first_pass": af.EventPlane()}, "filled LeeYangZeros"),
        (af.PairCorrelations, {"harmonics": [9]}, "36 or more"),
        (af.FlowVectorCumulants, {"max_order": 5}, "even"),
        (af.InterpolatedCumulants, {"r0": 0}, "estimator='paper'"),
        (af.InterpolatedCumulants, {"r0": "1"}, "r0"),
        (af.InterpolatedCumulants, {"q_max": 6}, "7 or more"),
        (af.InterpolatedCumulants, {"mixed": [(3, 1)]}, "9 or more"),
        (af.InterpolatedCumulants, {"k_max": 1}, "max_differential_order"),
    ],
)
def test_bad_settings_are_refused(method, settings, words):
    with pytest.raises(af.InputError, match=words):
        method(**settings)


def test_a_first_pass_in_other_bins_is_refused():
    first = first_pass(af.LeeYangZeros)
    with pytest.raises(af.InputError, match="do not contain"):
        af.LeeYangZeros(
            event_axes=[hist.axis.Regular(3, 0, 100, name="centrality")], first_pass=first
        )


def test_results_do_not_load_numba():
    code = (
        "import sys, anisoflow as af, anisoflow.methods as m\n"
        "for name in set(m.method_names()) - {'correlators', 'observables', 'ridge'}:\n"
        "    m.method_class(name)()._results(False)\n"
        "af.Ridge(eta=(-1, 1))._results(False)\n"
        "af.Observables(['nac3'], eta=(-1, 1)).results()\n"
        "af.Correlators([(2, -2)])._results(False)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
