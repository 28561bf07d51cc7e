import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anisoflow.errors import InputError
from anisoflow.read import Expression
from anisoflow.read.expressions.evaluate import evaluate
from anisoflow.read.values import Values

OFFSETS = np.array([0, 2, 2, 3])
COLUMNS = {
    "pt": Values(np.array([0.2, 1.5, 4.0], dtype=np.float32), OFFSETS),
    "hits": Values(np.array([200, 100, 0], dtype=np.uint8), OFFSETS),
    "signed": Values(np.array([-128, 5, -7], dtype=np.int8), OFFSETS),
    "good": Values(np.array([True, False, True]), OFFSETS),
    "flags": Values(np.array([2**63 + 1, 4, 6], dtype=np.uint64), OFFSETS),
    "Track.x": Values(np.array([1.0, np.nan, 0.0]), OFFSETS),
    "odd name-1": Values(np.array([1, 2, 3]), OFFSETS),
    "vz": Values(np.array([1.0, 2.0, 30.0])),
}


def compute(text):
    data = evaluate(Expression(text).tree, lambda name: COLUMNS[name.name]).data
    return np.asarray(data).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pt > 1 && good || hits == 200", [True, False, True]),
        ("pt > 1 and (good or hits == 200)", [False, False, True]),
        ("good || pt > 1 && hits == 0", [True, False, True]),
        ("!good && pt > 1", [False, True, False]),
        ("!hits == 2", [False, False, False]),
        ("not hits == 2", [True, True, True]),
        ("~good | (pt > 3)", [False, True, True]),
        ("1 < pt < 3", [False, True, False]),
        ("2*3^2", 18),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("7/2 + 7//2 - 7 % 4", 3.5),
        ("1 - 2 - 3", -4),
        ("1 << 2 + 1", 8),
        ("TMath::Abs(signed) + std::fabs(-1) + np.sqrt(4.f)", [131, 8, 10]),
        ("TMath::ATan2(1, 1) - TMath::Pi()/4 + TMath::Power(2, 3)", 8),
        ("TMath::Sign(2, signed)", [-2, 2, -2]),
        ("hits + hits", [400, 200, 0]),
        ("hits - 150", [50, -50, -150]),
        ("-hits", [-200, -100, 0]),
        ("hits > -1 and hits < 1000 and flags > signed", [True, False, True]),
        ("good + good", [2, 0, 2]),
        ("4294967296 * 4294967296", 2.0**64),
        ("9**9**9**9", math.inf),
        ("flags % 2", [1, 0, 0]),
        ("(flags & 1 << 63) != 0", [True, False, False]),
        ("flags & ~0x4", [2**63 + 1, 0, 2]),
        ("(flags >> 2 & 1) == 1", [False, True, True]),
        ("pt == 0.2", [True, False, False]),
        ("abs(pt) > 0.2", [False, True, True]),
        ("pt < 1e300", [True, True, True]),
        ("abs(signed) in (5, 7)", [False, True, True]),
        ("signed not in [-7] and good", [True, False, False]),
        ("good ? 1 : pt > 1 ? 2 : 3", [1, 2, 1]),
        ("hits if good else -1", [200, -1, 0]),
        ("max(hits, 300)", [300, 300, 300]),
        ("Track.x and true", [True, False, False]),
        ("`odd name-1` * 2", [2, 4, 6]),
        ("pt > 1 and vz < 10", [False, True, False]),
        ("sum(hits)", [300, 0, 0]),
        ("Sum$(pt > 0.1) + Length$(pt)", [4, 0, 2]),
        ("all(good) + 2 * any(good)", [2, 1, 3]),
        ("max(pt) > 1", [True, False, True]),
        ("1/0", math.inf),
    ],
)
def test_value(text, expected):
    assert compute(text) == expected
    assert compute(Expression(text).canonical) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pt > 1 & hits < 2", "parentheses"),
        ("flags & 4 == 4", "parentheses"),
        ("pt = 1", "==.*compare"),
        ("pt >", "found the end"),
        ("(pt > 1", r"expected '\)'"),
        ("pt > 1 hits", "expected an operator"),
        ("", "expected a name"),
        ("sqr(pt)", "Did you mean 'sqrt'"),
        ("atan2(pt)", "takes 2"),
        ("pt[-1]", "whole number"),
        ("pt & good", "whole numbers"),
        ("sum(vz)", "each track"),
        ("1e999", "too large"),
        ("__import__('os').getcwd()", "unexpected"),
        ("pt.__class__()", "no function"),
        ("lambda: 1", "expected an operator"),
        pytest.param("(" * 500 + "1" + ")" * 500, "nested", id="deep"),
        pytest.param("-" * 5000 + "1", "nested", id="signs"),
        pytest.param("1+" * 4000 + "1", "nested", id="sum"),
        pytest.param("1<(" * 30 + "1" + ")<2" * 30, "nested", id="chains"),
        pytest.param("1" * 9000 + "x", "unexpected", id="digits"),
        pytest.param("pt>1 and " * 10**5, "limit", id="huge"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message) as error:
        compute(text)
    assert len(str(error.value)) < 600


def test_a_long_list_of_alternatives_is_not_deep():
    assert compute(" || ".join(f"hits == {n}" for n in range(150, 600))) == [True, False, False]


def test_spellings_compare_equal():
    root = Expression("!good&&TMath::Abs(eta)<2.40 && pt^2>1.")
    assert root == Expression("(not good) and abs(eta) < 2.4 and pt**2 > 1")
    assert root.conditions == ("not good", "abs(eta) < 2.4", "pt ** 2 > 1")
    assert root.names == {"good", "eta", "pt"}
    assert pickle.loads(pickle.dumps(root)) == root
    assert root != Expression("not (good and abs(eta) < 2.4) and pt**2 > 1")


def _joined(children):
    operators = st.sampled_from(["+", "-", "*", "+ -", "<", "==", ">="])
    text = st.tuples(children, operators, children).map(" ".join)
    return text | text.map("({})".format)


@given(st.recursive(st.integers(0, 9).map(str), _joined, max_leaves=12))
def test_precedence_is_pythons(text):
    assert compute(text) == eval(text)
    assert Expression(Expression(text).canonical).tree == Expression(text).tree


@given(st.text("pt01.()[]<>=!&|^-?:,` e", max_size=20))
def test_any_text_is_parsed_or_refused(text):
    try:
        expression = Expression(text)
    except InputError:
        return
    assert Expression(expression.canonical) == expression
