import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from anisoflow import InputError
from anisoflow.store import Ledger, Provenance, Span, settings_difference

RANGES = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 10), st.sampled_from("ab")))


def span(start, stop, file="a.root", uuid="1", tree="events", job=""):
    return Span(file, uuid, tree, start, stop, 30, job)


def entries(spans):
    return sorted(i for s in spans for i in range(s.start, s.stop))


@settings(max_examples=200)
@given(RANGES)
def test_the_ledger_agrees_with_a_set_of_entries(ranges):
    ledger, seen = Ledger([span(0, 0)]), set()
    for start, length, job in ranges:
        new = set(range(start, start + length))
        assert bool(ledger.include([span(start, start + length, job=job)])) == bool(seen & new)
        seen |= new
    assert entries(ledger) == sorted(seen)
    assert entries(ledger.gaps()) == sorted(set(range(30)) - seen)
    assert pickle.loads(pickle.dumps(ledger)) == ledger


def test_neighbouring_chunks_take_one_line():
    assert list(Ledger([span(0, 5), span(9, 12), span(5, 9)])) == [span(0, 12)]


def test_an_input_is_known_by_its_uuid_and_tree():
    ledger = Ledger([span(0, 10, uuid="AB-12")])
    with pytest.raises(InputError, match=r"entries 5 to 9 of a.root:events .*copy.root"):
        ledger + Ledger([span(5, 15, file="copy.root", uuid="ab12", tree="/events;1")])
    assert len(ledger + Ledger([span(0, 10, uuid="2"), span(0, 10, uuid="ab12", tree="b")])) == 3
    assert len(ledger) == 1


def test_files_without_a_uuid_are_known_by_name():
    ledger = Ledger([span(0, 10, uuid="0000-00"), span(0, 10, file="b.root", uuid="0000-00")])
    with pytest.raises(InputError, match="twice"):
        ledger + Ledger([span(0, 10, uuid="0000-00")])


def test_provenance_checks_what_it_knows():
    first = Provenance({"cut": "pt > 1"}, Ledger([span(0, 10)]), ("note",))
    assert Provenance() + first == first
    with pytest.raises(InputError, match="twice"):
        first + first
    with pytest.raises(InputError, match="cut is 'pt > 1' in one and 'pt > 2' in the other"):
        first + Provenance({"cut": "pt > 2"})


def test_settings_are_compared_as_json():
    nan = float("nan")
    assert settings_difference({"a": (1, 2), "b": nan}, {"b": nan, "a": [1.0, 2]}) is None
    words = settings_difference({"w": [{"file": "x"}]}, {"w": [{"file": "y"}], "gap": 1})
    assert words == (
        "w[0].file is 'x' in one and 'y' in the other; gap is not set in one and 1 in the other"
    )


def test_entries_that_were_appended_to_a_tree_are_missed():
    before, after = span(0, 10, job="a")._replace(total=10), span(10, 20, job="b")
    assert entries(Ledger([before, after]).gaps()) == list(range(20, 30))
