"""Appendix D from the series, against the closed forms that the paper prints."""

import json

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

from anisoflow.cli import main
from anisoflow.estimate import analytic
from anisoflow.estimate.advice import advise

M, N = 200, 1e5
CHI2 = np.array([0.04, 0.72, 1, 9])
V = np.sqrt(CHI2 / M)


@pytest.mark.parametrize(
    ("k", "l", "numerator", "denominator", "power"),
    [
        (0, 0, [1, 2], 2, 1),
        (1, 1, [1, 4, 1, 2], 2, 3),
        (2, 2, [3, 18, 9, 28, 12, 24], 24, 5),
        (3, 3, [12, 96, 72, 304, 257, 804, 363, 726], 726, 7),
        (0, 1, [1], 1, 0),
        (0, 2, [1], 1, 0),
        (1, 2, [0, 0, 3, 1, 2], 2, 4),
    ],
)
def test_integrated_closed_forms(k, l, numerator, denominator, power):
    covariance = analytic.flow_covariance(V, M, N, 4)
    printed = polyval(CHI2, numerator) / (denominator * CHI2**power) / (2 * M * N)
    assert_allclose(covariance[:, k, l], printed, rtol=1e-12)
    assert_allclose(covariance[:, l, k], printed, rtol=1e-12)


@pytest.mark.parametrize(
    ("m", "k", "l", "numerator", "denominator", "power"),
    [
        (1, 0, 0, [1, 1], 1, 1),
        (1, 0, 1, [1], 1, 0),
        (1, 1, 1, [2, 6, 1, 1], 1, 3),
        (2, 0, 0, [2, 4, 1], 1, 2),
        (2, 0, 1, [3, 1], 1, 1),
        (2, 1, 1, [6, 24, 9, 10, 4], 4, 4),
    ],
)
def test_differential_closed_forms(m, k, l, numerator, denominator, power):
    covariance = analytic.differential_flow_covariance(V, M, N, m, 2)
    printed = polyval(CHI2, numerator) / (denominator * CHI2**power) / (2 * N)
    assert_allclose(covariance[:, k, l], printed, rtol=1e-12)


def test_without_flow_the_orders_are_independent():
    factorials = np.array([1, 2, 6, 24])
    expected = np.diag(factorials**2 / M ** (2.0 * np.arange(1, 5)) / N)
    assert_allclose(analytic.cumulant_covariance(0, M, N, 4), expected, rtol=1e-12)
    expected = np.diag([1 / M, 2 / M**3]) / (2 * N)
    assert_allclose(analytic.differential_covariance(0, M, N, 1, 2), expected, rtol=1e-12)


def test_strong_flow_gives_every_order_the_same_error():
    assert_allclose(analytic.flow_covariance(0.1, 1e9, N, 8), 1 / (2e9 * N), rtol=1e-5)
    assert_allclose(analytic.differential_flow_covariance(0.1, 1e9, N, 2, 4), 0.5 / N, rtol=1e-5)


def test_a_constant_flow_weight_only_changes_the_unit():
    plain, scaled = advise(2, 0.06, M, N, [2, 4]), advise(2, 0.18, M, N, [2, 4], 9)
    assert_allclose([scaled.chi, scaled.nonflow[4]], [plain.chi, 3 * plain.nonflow[4]])
    assert_allclose(scaled.statistical[4], 3 * plain.statistical[4])


def test_bins_broadcast_and_an_empty_one_is_nan():
    covariance = analytic.differential_covariance([[0.05], [0.1]], M, [10, 0, 40], 1, 2)
    assert covariance.shape == (2, 3, 2, 2)
    assert np.isnan(covariance[:, 1]).all()
    assert_allclose(covariance[:, 0], 4 * covariance[:, 2])


def test_advice_for_the_papers_simulations():
    advice = advise(2, [0.06, 0.06, 0.01, np.nan, np.nan], [200, 100, 100, 50, 0], N, [2, 4])
    assert_allclose(advice.optimal_order[:2], [4.2, 4.5], atol=0.05)
    assert_allclose(advice.chi[:3], [0.72**0.5, 0.6, 0.1])
    # 100 pairs among 200 tracks are nonflow of just the expected size: Table I has 9.2 and 6.2.
    assert_allclose(0.06 + advice.nonflow[2][0], 0.092, atol=0.001)
    assert 0 < advice.nonflow[4][0] < 0.002
    assert advice.too_small.tolist() == [False, False, True, False, False]
    assert "1 of 5" in advice.warning
    assert json.loads(json.dumps(advice.to_dict(), allow_nan=False))["chi"][3] is None
    lines = str(advice).splitlines()
    assert "chi = 0.85" in lines[0]
    assert "too small" in lines[2]
    assert "undefined" in lines[3]


def test_advice_without_event_axes():
    advice = advise(2, 0.06, M, N, [2])
    assert advice.warning == ""
    assert advice.to_dict()["optimal_order"] == pytest.approx(4.17, abs=0.01)
    assert str(advise(2, np.nan, np.nan, 0, [2])) == "v2: no events"


def plan(capsys, *arguments):
    assert main(["plan", "--multiplicity", "200", "--flow", "0.06", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)["results"]


def test_plan_gives_the_errors_of_tables_i_and_iii(capsys):
    results = plan(capsys, "--events", "1e5", "--particles", "5")
    errors = [100 * results[name]["error"] for name in ("v{2}", "v{4}", "v{6}", "v'{2}", "v'{4}")]
    assert_allclose(errors, [0.02, 0.04, 0.05, 0.15, 0.44], atol=0.006)


def test_the_planned_number_of_events_gives_the_precision(capsys):
    needed = plan(capsys, "--precision", "0.01")["v{4}"]["events_needed"]
    assert plan(capsys, "--events", str(needed))["v{4}"]["error"] == pytest.approx(6e-4, rel=1e-4)


def test_plan_prints_a_table_and_warns_of_hopeless_flow(capsys):
    assert main(["plan", "--events", "1e6", "--multiplicity", "20", "--flow", "0.02"]) == 0
    printed = capsys.readouterr()
    assert "v{8}" in printed.out
    assert "1/M" in printed.err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("--flow 0.06", "--events"),
        ("--flow 6 --events 10", "--flow"),
        ("--flow nan --events 10", "--flow"),
        ("--flow 0.06 --events 0", "--events"),
        ("--flow 0.06 --events 10 --max-order 5", "--max-order"),
    ],
)
def test_plan_refuses_mistakes(arguments, named, capsys):
    assert main(["plan", "--multiplicity", "200", *arguments.split()]) == 2
    assert named in capsys.readouterr().err
