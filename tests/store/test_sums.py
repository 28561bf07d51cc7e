"""Sums survive files and pickles on every kind of axis, and add by their bins' values."""

import itertools
import pickle

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from hist.axis import Boolean, IntCategory, Integer, Regular, StrCategory, Variable, transform
from hypothesis import given
from hypothesis import strategies as st
from store.synthetic import GROWN, PT, by_label, job, sums, tracks

from anisoflow import InputError
from anisoflow.store import Job, add_sums, axis_difference, merge_jobs, read_job, write_job
from anisoflow.store.axes import axis_from_json, axis_to_json

AXES = [
    Regular(3, 0.1, 0.7, name="a", label="$p_T$ (GeV)", metadata={"unit": "GeV"}),
    Regular(3, 0, 1, name="a", flow=False),
    Regular(3, 0, 1, name="a", underflow=False),
    Regular(3, 0, 1, name="a", overflow=False),
    Regular(3, 1, 0, name="a"),
    Regular(3, -np.pi, np.pi, name="a", circular=True),
    Regular(3, 0.1, 0.4, name="a", growth=True),
    Regular(5, 0.2, 7, name="a", transform=transform.log),
    Regular(5, 0.2, 7, name="a", transform=transform.sqrt),
    Regular(5, 0.2, 7, name="a", transform=transform.Pow(0.3)),
    Variable([0, 0.1, np.inf], name="a"),
    Variable([0, 0.1, 3], name="a", flow=False),
    Variable([0, 0.1, 3], name="a", circular=True),
    Variable([0, 0.1, 3], name="a", growth=True),
    Integer(-1, 2, name="a"),
    Integer(-1, 2, name="a", flow=False),
    Integer(-1, 2, name="a", circular=True),
    Integer(-1, 2, name="a", growth=True),
    IntCategory([211, -321], name="a"),
    IntCategory([211, -321], name="a", overflow=False),
    IntCategory([211, -321], name="a", growth=True),
    IntCategory([], name="a", growth=True),
    StrCategory(["π", "K;1"], name="a"),
    StrCategory(["π", "K;1"], name="a", growth=True),
    Boolean(name="a"),
]


@pytest.mark.parametrize("axis", AXES, ids=repr)
def test_every_axis_survives_a_file_and_a_pickle(axis, tmp_path):
    original = job(axes=(PT, axis))
    write_job(tmp_path / "job.root", original)
    for copy in read_job(tmp_path / "job.root"), pickle.loads(pickle.dumps(original)):
        assert copy.sums == original.sums
        assert copy.sums["cumulants/tracks"].axes[1].traits == axis.traits
        assert (copy.settings, copy.ledger) == (original.settings, original.ledger)


@given(
    st.floats(0.01, 5), st.floats(0.1, 50), st.sampled_from([None, transform.log, transform.sqrt])
)
def test_a_restored_regular_axis_can_be_added_to_its_original(start, length, how):
    axis = Regular(7, start, start + length, name="a", transform=how)
    restored = axis_from_json(axis_to_json(axis))
    assert axis_difference([axis], [restored]) is None
    np.testing.assert_allclose(restored.edges, axis.edges, rtol=1e-15)


def test_unlike_axes_are_told_apart_in_words():
    distinct = [a for a in AXES if a.size]
    for a, b in itertools.combinations(distinct, 2):
        assert "the axis 'a' is" in axis_difference([a], [b])
    words = axis_difference([Variable([0, 1.0000001], name="a")], [Variable([0, 1], name="a")])
    assert "1.0000001" in words
    assert "['pt'] in one and ['a']" in axis_difference([PT], [AXES[0]])
    shifted = Regular(3, 0.15, 0.45, name="a", growth=True)
    assert axis_difference([Regular(3, 0.1, 0.4, name="a", growth=True)], [shifted])


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 3, 1, 0)])
def test_growing_axes_add_by_value_in_memory_and_from_files(order, tmp_path):
    jobs = [job(str(i), axes=GROWN[i], seed=i) for i in order]
    truth = tracks(*jobs)
    assert tracks(sum(jobs)) == truth
    assert tracks(*jobs) == truth
    for i, one in enumerate(jobs):
        write_job(tmp_path / f"{i}.root", one)
    assert tracks(merge_jobs(sorted(tmp_path.iterdir()))) == truth


def test_axes_that_grew_by_filling_add_in_place():
    axes = [hist.Hist(Regular(4, 0, 0.4, growth=True, name="z")) for _ in range(2)]
    a, b = (sums(h.fill(z).axes[0]) for h, z in zip(axes, ([-0.35], [0.95]), strict=True))
    truth = by_label(a, b)
    assert add_sums(a, b) is a
    assert by_label(a) == truth


def test_a_refused_addition_changes_nothing():
    total = job()
    for other in job("b", axes=(Regular(3, 0, 4, name="pt"),)), job("a", 5, 15):
        with pytest.raises(InputError):
            total += other
        assert (total.sums, total.ledger) == (job().sums, job().ledger)


def test_large_sums_are_split_into_double_precision_histograms(tmp_path):
    original = Job({}, {"large": sums(Regular(5000, 0, 1, name="x"), cells=30)})
    original.sums["large"].view()[...] += 1e-11
    write_job(tmp_path / "job.root", original)
    with uproot.open(tmp_path / "job.root") as file:
        assert sorted(file.classnames().values()) == ["TH1D"] * 4  # three blocks and the record
    assert read_job(tmp_path / "job.root").sums == original.sums


def test_mostly_empty_sums_make_a_small_file_and_pickle(tmp_path):
    axes = [Regular(n, 0, 1, name=f"x{n}") for n in (20, 8, 10, 32)]
    large = hist.Hist(*axes, storage=bh.storage.MultiCell(60))
    large.view()[:, 3, 4, 5, ::8] = np.pi
    original = Job({}, {"large": large})
    write_job(tmp_path / "job.root", original)
    assert large.view(flow=True).nbytes > 40e6
    assert (tmp_path / "job.root").stat().st_size < 60e3
    assert len(pickle.dumps(original)) < 5e3
    assert read_job(tmp_path / "job.root").sums == original.sums


def test_a_newer_pickle_is_refused():
    state = job().__getstate__() | {"version": 99}
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        Job.__new__(Job).__setstate__(state)
