"""What each format's writer was given comes back, however the file is compressed or divided."""

import itertools
import math
import sys
from importlib.util import find_spec

import awkward as ak
import generators
import numpy as np
import pytest
from generators import (
    COMPRESSIONS,
    GENERATORS,
    SPECIES,
    Collision,
    Particle,
    collisions,
    everything,
    momenta,
    written,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import anisoflow as af
from anisoflow import read
from anisoflow.read.models import FoundEvent, Rows, parse_columns

WRITERS = {name: write for name, (write, _) in GENERATORS.items()} | {"table": generators.table}
WRITERS |= (
    {"parquet": lambda x: generators.parquet(x, row_group_size=7)} if find_spec("pyarrow") else {}
)

thousandths = st.integers(-40_000, 40_000).map(lambda n: n / 1000)
particles = st.builds(
    Particle, st.sampled_from(list(SPECIES)), *[thousandths] * 3, st.integers(0, 99_999)
)
events = st.builds(
    Collision,
    st.lists(particles, max_size=5),
    st.integers(0, 2000).map(lambda n: n / 100),
    st.integers(0, 6283).map(lambda n: n / 1000),
    st.sampled_from([1.0, 383.125, 2.5e-9, -1.0]),
)
reusing = settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize("name", WRITERS)
@reusing
@given(st.lists(events, min_size=1, max_size=5))
def test_round_trip(name, tmp_path, sample):
    if name == "table":  # which has no row for an empty event
        sample = [event for event in sample if event.particles] or collisions(1)
    got = everything(written(tmp_path / "file", WRITERS[name](sample)), momentum_unit="GeV")
    assert ak.num(got.tracks).tolist() == [len(event.particles) for event in sample]
    for column in ("px", "py", "pz", "mass", "charge", "pdg"):
        expected = [getattr(p, column) for event in sample for p in event.particles]
        error = 0.004 if (name, column) == ("jetscape", "mass") else 1e-13  # the PDG's own masses
        assert ak.flatten(got.tracks[column]).tolist() == pytest.approx(expected, abs=error, rel=0)
    columns = {"b": "impact_parameter", "angle": "reaction_plane", "weight": "event_weight"}
    for value in GENERATORS[name][1].split() if name in GENERATORS else ():
        assert got[columns[value]].tolist() == [getattr(event, value) for event in sample]


@settings(max_examples=200)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4),
    st.sampled_from(["{!r}", "{:.9g}", "{:+.16E}", "{:.25f}", "{:.30e}"]),
)
def test_numbers_are_parsed_as_python_does(numbers, form):
    words = [form.format(number) for number in numbers]
    text = "".join(f" {word}\t{word} \r\n" for word in words).encode()
    got = parse_columns([FoundEvent({}, Rows(text, len(words), 1))], ["a", "b"])
    for word, a, b in zip(words, got["a"], got["b"], strict=True):
        is_exact = form == "{:.9g}" and 1e-13 < abs(float(word)) < 1e22
        assert a == b
        assert a == float(word) or (not is_exact and abs(a - float(word)) <= 3 * math.ulp(a))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.usefixtures("small_baskets")
def test_any_ranges_give_each_event_once(name, tmp_path):
    sample = collisions(20)
    content = WRITERS[name](sample)
    for path in (
        written(tmp_path / "a", content),
        written(tmp_path / "b", COMPRESSIONS["gzip"](content)),
    ):
        source = read.resolve(path).source
        (extent,) = read.survey(path, source)
        edges = [extent.entries * k // 7 for k in range(8)]
        got = [
            row
            for start, stop in itertools.pairwise(edges)
            for chunk in read.chunks(extent, source, start, stop, chunk_size=10)
            for row in chunk.evaluate("px").tolist()
        ]
        np.testing.assert_allclose(got, momenta(sample), atol=1e-14)
        assert name == "parquet" or len(extent.index.edges) > 3


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("name", ["oscar2013", "smash_binary", "table"])
def test_a_compressed_file_is_the_same_file(name, compression, tmp_path):
    if compression == "zstd" and sys.version_info < (3, 14):
        pytest.importorskip("backports.zstd")
    content, compress = WRITERS[name](collisions()), COMPRESSIONS[compression]
    # In two parts, as cat or a parallel compressor leaves it.
    packed = written(tmp_path / "packed", compress(content[:500]) + compress(content[500:]))
    assert momenta(everything(packed)) == momenta(collisions())
    with pytest.raises(af.InputError, match="counted twice"):
        af.fill([packed, written(tmp_path / "plain", content)])


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "parquet"])
def test_files_that_were_joined_or_went_through_windows(name, tmp_path):
    first, second = collisions(3), collisions(3, seed=1)
    content = WRITERS[name](first) + WRITERS[name](second)
    if "binary" not in name:
        content = b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n") + b"\r\n"
    got = everything(
        written(tmp_path / "file", content), **{"gather": False} if name == "table" else {}
    )
    np.testing.assert_allclose(momenta(got), momenta(first + second), atol=1e-14)


@pytest.mark.parametrize("write", [generators.hepmc2, generators.hepmc3])
def test_pyhepmc_reads_the_same(write, tmp_path):
    pyhepmc = pytest.importorskip("pyhepmc")
    path = written(tmp_path / "a.hepmc", write([c._replace(angle=0.5) for c in collisions(1)]))
    with pyhepmc.open(path) as file:
        (theirs,) = file
    (ours,) = everything(path)
    final = [p.momentum.px for p in theirs.particles if p.status == 1]
    assert ours.tracks.px.tolist() == pytest.approx(final, rel=1e-15)
    assert ours.impact_parameter == theirs.heavy_ion.impact_parameter
    assert ours.reaction_plane == theirs.heavy_ion.event_plane_angle
