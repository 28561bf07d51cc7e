"""The kernels' own arithmetic, and compiling them."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import stats

from anisoflow.accumulate.given import GivenTracks
from anisoflow.engine.block import Block, Sorting
from anisoflow.engine.buffers import Buffers
from anisoflow.kernels.jit import jit
from anisoflow.kernels.vectors import Inputs, Summand, Summands, make_vectors


def block_of(**columns):
    tracks = GivenTracks(None, {name: np.atleast_2d(x) for name, x in columns.items()})
    sorting = Sorting(np.zeros(len(tracks), np.int32), 1, None, 32, None)
    return Block(tracks, slice(0, len(tracks)), sorting, Buffers())


def directions_of(**columns):
    block = block_of(**columns)
    assert block.reference.all()
    return block.cos + 1j * block.sin


@pytest.mark.parametrize("reach", [1e-8, 7, 9e5, 1e300])
def test_the_polynomial_is_good_to_rounding(reach):
    # The quarter angle is good to 2 eps, and squaring it twice quadruples that.
    phi = np.r_[
        np.random.default_rng(0).uniform(-reach, reach, 10_000), np.arange(-9, 9) * np.pi / 4
    ]
    assert np.abs(directions_of(phi=phi) - np.exp(1j * phi)).max() < 2e-15


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_momentum_of_any_size_has_its_direction(scale):
    px, py = np.random.default_rng(0).normal(0, scale, (2, 1000))
    expected = np.exp(1j * np.arctan2(py, px))
    assert np.abs(directions_of(px=px, py=py) - expected).max() < 1e-15


def test_subsamples_are_even_and_blind_to_the_physics():
    # Back-to-back pairs have no Q-vector to hash, and their one angle is all the physics.
    angle = np.random.default_rng(2).uniform(0, np.pi, 40_000)
    subsample = block_of(phi=np.c_[angle, angle + np.pi]).counted(False).subsample
    table = np.histogram2d(subsample, angle, (32, 16))[0]
    assert stats.chisquare(table.ravel()).pvalue > 1e-3


def test_compiling_says_so_and_needs_no_writable_cache(tmp_path):
    script = """
import numpy as np
from numba.core import caching

def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse

from anisoflow.kernels.bins import count_bins
count_bins(np.array([0, 1, 1, -1], np.int32), counts := np.zeros(2, int))
print(counts, count_bins.stats.cache_path)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment, check=True
    )
    assert done.stdout == "[1 2] None\n"
    assert done.stderr.count("compiling the kernels") == 1


def test_the_cache_of_another_release_is_replaced(tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second = jit(double), jit(double)
    index = Path(first._cache._writable[0]._cache_file._index_path)
    index.write_bytes(pickle.dumps(numba.__version__) + b"canisoflow.kernels.bins\nGone\n.")
    assert first(2) == second(2) == 4
    assert second.stats.cache_hits


def test_the_command_leaves_nothing_to_compile(tmp_path):
    script = """
import importlib, pkgutil, sys
from anisoflow import kernels
from anisoflow.cli import main

def compiled():
    names = (module.name for module in pkgutil.iter_modules(kernels.__path__))
    modules = [importlib.import_module(f"anisoflow.kernels.{name}") for name in names]
    found = (item for module in modules for item in vars(module).items() if item[0][0] != "_")
    return {f.py_func: len(f.signatures) for _, f in found if hasattr(f, "py_func")}

assert not main(["compile"])
before = compiled()
assert len(before) > 15 and all(before.values()), before
assert not main(["toy", "toy.root", "--events", "50"])
assert not main(["run", "toy.root", "-o", "flow.root", "--eta-gap", "0.2", "--poi-in-gap"])
assert compiled() == before
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "The kernels are compiled for" in done.stdout


@pytest.mark.parametrize("counts", [[0], [1], [2, 1], [4], [5, 0, 3, 9, 1], [0, 7, 0]])
@pytest.mark.parametrize(
    "harmonics", [(0, 2, 7), range(70)], ids=["optimised", "too long for that"]
)
def test_the_pass_over_the_tracks_sums_each_event_and_record(counts, harmonics):
    rng, size = np.random.default_rng(0), sum(counts)
    event = np.repeat(np.arange(len(counts)), counts)
    phi, chosen = rng.uniform(-3, 3, size), rng.random(size) < 0.7
    columns = [
        np.where(chosen, rng.normal(size=size), np.nan),
        rng.random(size, np.float32),
        chosen,
    ]
    record = (1 + 2 * event + (phi > 0)).astype(np.int32)
    kinds = [(n, v, sine) for n in harmonics for v in ((), (0, 1, 1)) for sine in (False, True)]
    kinds = [kind for kind in kinds if kind[0] or not kind[2]]
    sums = Summands(
        *(tuple(Summand(n, v, mask, sine) for n, v, sine in kinds) for mask in (2, None))
    )
    own = 1 + 2 * np.arange(len(counts))[:, None] + [0, 2]
    order, offsets = rng.permutation(len(counts)), np.r_[0, np.cumsum(counts)]
    block = Inputs(order, offsets, own, np.cos(phi), np.sin(phi), record, columns)
    by_event, by_record = (np.full((rows, len(kinds) + 2), 7.0) for rows in (len(own), own.max()))
    make_vectors(sums, block, by_event, by_record)

    product = np.nan_to_num(columns[0]) * columns[1] * columns[1]
    for column, (n, values, sine) in enumerate(kinds):
        term = (product if values else 1) * (np.sin if sine else np.cos)(n * phi)
        expected = np.bincount(event, term * chosen, len(by_event))
        assert by_event[:, column] == pytest.approx(expected, abs=1e-12)
        expected = np.bincount(record, term, len(by_record))
        assert by_record[1:, column] == pytest.approx(expected[1:], abs=1e-12)
