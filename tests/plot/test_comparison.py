"""Result files beside each other and beside published tables."""

import gzip
import tarfile
from pathlib import Path

import hist
import numpy as np
import pytest
from analyses import command, succeeds
from handmade import NAN, bins, near_zero, result, result_file

import anisoflow as af
from anisoflow.plot import comparison
from anisoflow.published import read_tables

CLASSES = bins("centrality", 0, 10, 20, 40)
YAML = """
independent_variables:
- header: {name: 'Centrality (%)'}
  values: [{value: 0-10%}, {low: 10, high: 20}, {value: 20 TO 30}]
dependent_variables:
- header: {name: '$v_{2}\\{4\\}$'}
  values:
  - value: 0.05
    errors: [{symerror: 3e-3, label: stat.}, {symerror: 8%, label: 'sys,norm'}]
  - value: 0.08
    errors: [{asymerror: {plus: 0.03, minus: -0.01}}]
  - {value: 0.1, errors: [{symerror: 0.01}]}
"""
# The layout is that which YODA 2.1 writes.
ESTIMATE = """BEGIN YODA_ESTIMATE1D_V3 /REF/X/d01-x01-y01
Path: /REF/X/d01-x01-y01
Title:
Type: Estimate1D
---
Edges(A1): [0.000000e+00, 1.000000e+01, 2.000000e+01, 3.000000e+01, 4.000000e+01]
MaskedBins: [3]
ErrorLabels: ["stat", "sys,a b"]
# value\terrDn(1)\terrUp(1)\terrDn(2)\terrUp(2)
nan\t---\t---\t---\t---
1.0e-01\t-1.0e-02\t2.0e-02\t3.0e-02\t-4.0e-02
2.0e-01\t-1.0e-02\t2.0e-02\t---\t---
0.0e+00\t---\t---\t---\t---
nan\t---\t---\t---\t---
nan\t---\t---\t---\t---
END YODA_ESTIMATE1D_V3
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result_file("a.root", v2_4=result([CLASSES], [0.06, 0.06, 0.1], [0.012, 0.01, 0.01]))
    Path("t.yaml").write_text(YAML)


@pytest.fixture
def figures(monkeypatch):
    """The figures of a comparison by name, in place of their files."""
    drawn = {}

    def keep(drawings, *_):
        drawn.update({name: draw() for name, draw in drawings.items()})
        return []

    monkeypatch.setattr(comparison, "save_all", keep)
    return drawn


def test_chi_square_takes_the_facing_errors_and_only_the_same_bins(figures):
    (found,) = af.compare("a.root", "t.yaml", output="out")
    # 0.013 is 0.012 with 0.003 and 8% of 0.05; the second point faces ours with its 0.01.
    assert found.chi2 == pytest.approx((0.01 / 0.013) ** 2 + 0.02**2 / (0.01**2 + 0.01**2))
    assert (found.result, found.points, found.reference_points) == ("v2_4", 2, 3)
    assert "no such bin: 20 to 30" in found.remarks[0]
    top, ratio = figures["v2_4_comparison"].axes
    assert top.containers[0][0].get_xydata().tolist() == [[5, 0.05], [15, 0.08], [25, 0.1]]
    np.testing.assert_allclose(ratio.containers[0][0].get_xydata(), [[5, 1.2], [15, 0.75]])
    assert "2.6/2, 1 left out" in ratio.texts[0].get_text()


def test_files_are_matched_by_their_bins_and_not_by_position(figures):
    def differential(classes, kinds, value, **known):
        axes = [bins("centrality", *classes), hist.axis.StrCategory(kinds, name="kind")]
        return result(axes, value, 0.03, **known)

    result_file("a.root", v2_4_kind=differential([0, 10, 20], ["p", "K"], [[1, 2], [3, 4]]))
    second = differential([10, 20], ["K", "pi", "p"], [[4.05, 9, 3]], systematic=[[0.04, 0, 0]])
    result_file("b.root", v2_4_kind=second)
    with pytest.warns(af.DataWarning, match="other bins of centrality"):
        central, next_class = af.compare(["a.root", "b.root"], select="v2_kind", output="out")
    assert (central.points, central.verdict) == (0, "no chi2: no bin in common")
    assert (next_class.points, next_class.chi2) == (2, pytest.approx(0.05**2 / 0.0034))
    ratio = figures["v2_4_kind_comparison"].axes[-1]
    assert ratio.containers[0][0].get_ydata().tolist() == pytest.approx([4.05 / 4, 1])


def test_the_same_events_get_no_chi_square():
    span = {"file": "x.root", "uuid": "1", "tree": "t", "start": 0, "stop": 5, "total": 9}
    for name, own in (
        ("a", span),
        ("b", span | {"start": 4}),
        ("c", span | {"start": 5, "stop": 9}),
    ):
        result_file(f"{name}.root", {"inputs": [own]}, v2_4=result([], 0.1, 0.01))
    shared, apart = af.compare(["a.root", "b.root", "c.root"])
    assert (shared.verdict, apart.chi2) == ("no chi2: same events", 0)


def test_a_position_without_a_bin_counts_only_at_our_point():
    Path("t.yaml").write_text(
        YAML.replace("0-10%", "5.2").replace("low: 10, high: 20", "value: 11").replace("20 TO ", "")
    )
    (found,) = af.compare("a.root", "t.yaml")
    assert found.points == 2
    assert "no such bin: 11." in found.remarks[0]
    assert "positions and no bins" in found.remarks[1]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("{name: 'v2{4} (red filled circles)'}", "v2_4"),
        ("{name: 'v2{SP,Deltaeta=1.0}'}", "ep_v2_sp"),
        ("{name: 'V2{4}'}\n  qualifiers: [{name: ABS(DELTA(ETA)), value: '> 0.8'}]", "gap_v2_4"),
    ],
)
def test_headings_find_the_result_with_their_gap(column, expected):
    titles = {"v2_4": "v2{4}", "gap_v2_4": "v2{4, |d eta| > 0.8}"}
    titles["ep_v2_sp"] = "v2{SP, |d eta| > 1}"
    result_file("a.root", **{k: result([CLASSES], [1, 1, 1], 0.1, x) for k, x in titles.items()})
    Path("t.yaml").write_text(YAML.replace("{name: '$v_{2}\\{4\\}$'}", column))
    assert [found.result for found in af.compare("a.root", "t.yaml")] == [expected]


@pytest.mark.parametrize(
    "total", ["{symerror: 0.005, label: total}", "{symerror: 8%, label: 'sys,total'}"]
)
def test_a_stated_total_is_not_counted_twice(total):
    Path("t.yaml").write_text(YAML.replace("'sys,norm'}", f"'sys,norm'}}, {total}"))
    np.testing.assert_allclose(read_tables(Path("t.yaml"))[0].numbers[0].total, 0.005)


def test_an_axis_of_another_name_is_not_taken_silently():
    Path("t.yaml").write_text(YAML.replace("Centrality (%)", "NPART"))
    with pytest.warns(af.DataWarning, match="against NPART, taken to be centrality"):
        af.compare("a.root", "v2_4=t.yaml")


def test_per_cent_and_mev_are_converted():
    text = YAML.replace("'Centrality (%)'", "PT, units: MeV").replace("$'}", "$', units: PCT}")
    Path("t.yaml").write_text(text)
    (table,) = read_tables(Path("t.yaml"))
    np.testing.assert_allclose(table.bins[:, 1], [0.01, 0.02])
    first = table.numbers[0]
    np.testing.assert_allclose([first.value, first.error, first.systematic], [5e-4, 3e-5, 4e-5])


def test_estimates_of_yoda_2():
    Path("x.yoda.gz").write_bytes(gzip.compress(ESTIMATE.replace("\n", "\r\n").encode()))
    (table,) = read_tables(Path("x.yoda.gz"))
    assert table.bins.tolist() == [[0, 10], [10, 20]]
    np.testing.assert_allclose(table.numbers.bars, [[0.01, 0.01], [0.02, 0.02]])
    np.testing.assert_allclose(table.numbers.systematic_below, [0.04, NAN])
    np.testing.assert_allclose(table.numbers.systematic_above, [0.03, NAN])


@pytest.mark.parametrize("version", [2, 3])
def test_histograms_and_profiles_of_yoda(version):
    y, w = np.array([0.07, 0.1, 0.06]), np.array([1, 2, 0.5])
    text = ""
    for kind, of_y in (("HISTO1D", []), ("PROFILE1D", [w @ y, w @ y**2, *[0] * (version - 2)])):
        full = "\t".join(map(str, [w.sum(), w @ w, 0, 0, *of_y, 3]))
        empty = "\t".join("0" for _ in full.split())
        rows = [f"{x}\t{x}\t{full}" for x in ("Total   ", "Underflow", "Overflow")]
        rows += [f"0\t5\t{empty}", f"5\t25\t{full}"]
        rows = rows if version == 2 else ["Edges(A1): [0, 5, 25]", full, empty, full, full]
        name = f"YODA_{kind}_V{version}"
        text += "\n".join([f"BEGIN {name} /X/{kind}", "Title:", "---", *rows, f"END {name}", ""])
    Path("x.yoda").write_text(text)
    counts, profile = read_tables(Path("x.yoda"))
    np.testing.assert_allclose(counts.numbers.value, [0, 3.5 / 20])
    np.testing.assert_allclose(counts.numbers.error, [0, np.hypot.reduce(w) / 20])
    assert profile.bins.tolist() == [[5], [25]]
    np.testing.assert_allclose(profile.numbers.value, np.average(y, weights=w))
    np.testing.assert_allclose(profile.numbers.error**2, np.cov(y, aweights=w) * (w @ w) / 3.5**2)


def test_one_record_reads_the_same_in_both_formats(data):
    record = data / "published" / "HEPData-ins1419244-v2"
    with tarfile.open("record.tar.gz", "w:gz") as archive:
        archive.add(record, "record")
    scatters = read_tables(data / "published" / "ALICE_2016_I1419244.yoda")
    assert len(scatters) == 25
    for path in (record, record / "submission.yaml", record / "Table1.yaml", Path("record.tar.gz")):
        columns = read_tables(path)
        assert [len(column.points) for column in columns] == [9, 7, 7, 7]
        for column, scatter in zip(columns, scatters, strict=False):
            np.testing.assert_allclose(column.bins, scatter.bins)
            for part in ("value", "bars", "systematic"):
                np.testing.assert_allclose(*(getattr(t.numbers, part) for t in (column, scatter)))
    first = columns[1].numbers[0]
    assert (first.value, first.error, first.systematic) == (0.0367, 0.00258, 0.00062)


def test_real_tables_find_their_results(data):
    classes = bins("centrality", 0, 5, 10)
    result_file(
        "a.root",
        v2_2=result([classes], [1, 1], 0.1, "v2{2}"),
        gap_v2_2=result([classes], [0.02839, 0.04566], 0.1, "v2{2, |d eta| > 1}", method="gap"),
        v2_4_pt=result([classes, bins("pt", 0.2, 0.4)], [[9], [0.0388]], 0.01),
    )
    yoda = data / "published" / "ALICE_2016_I1419244.yoda"
    done = succeeds(
        *("plot", "a.root", data / "published" / "HEPData-ins1419244-v2" / "Table1.yaml"),
        *("--published", f"v2_4_pt[centrality=5:10]={yoda}:d09-x01-y01", "-o", "out"),
    )
    assert "gap_v2_2: a against Table1/1: chi2/n = 0.0/2, 7 left out" in done.out
    assert "d09-x01-y01: chi2/n = 1.0/1, 12 left out" in done.out
    assert "Table1/2 (V2{4})" in done.err
    assert {p.stem for p in Path("out").iterdir()} == {"gap_v2_2_comparison", "v2_4_pt_comparison"}


@pytest.mark.parametrize("form", ["yoda", "hepdata"])
def test_an_export_agrees_with_its_source(form):
    if form == "hepdata":
        pytest.importorskip("hepdata_lib")
    axes = [CLASSES, bins("pt", 0, 1, 2)]
    differential = result(axes, np.arange(6).reshape(3, 2) + 1, 0.1, label=r"$v_2\{4\}$")
    result_file("a.root", v2_4_pt=differential)
    af.write_tables("a.root", **{form: f"out.{form}"})
    found = af.compare("a.root", f"out.{form}")
    assert sum(own.points for own in found) == 6
    assert [own.chi2 for own in found] == [0] * len(found)


def test_yoda_export_keeps_intervals_limits_and_sources():
    af.write_tables(result_file("a.root", v2_4=near_zero()), yoda="a.yoda")
    values, limits = read_tables(Path("a.yoda"))
    assert values.bins.tolist() == [[0, 10], [10, 20]]
    assert values.points[1].errors == [
        ("stat", pytest.approx(-0.03), pytest.approx(0.008)),
        ("sys,tracks", -0.005, 0.005),
        ("sys,vertex", -0.012, 0.012),
    ]
    assert (limits.name, limits.numbers.value.tolist()) == (
        "/ANISOFLOW/v2_4_upper_limit",
        [0.055, 0.03],
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["none.yaml"], "Cannot read none.yaml"),
        (["--published", "a.root"], "not a published table"),
        (["cut.yoda"], "has no END"),
        (["bad.yaml"], "bad.yaml is not valid HEPData YAML"),
        (["other.yaml"], "no table of numbers"),
        (["x.yoda"], "Say which result"),
        (["--published", "v2_4=x.yoda:d02"], "It has d01-x01-y01"),
        (["--published", "v2_5=t.yaml"], "Did you mean 'v2_4'"),
        (["--published", "v2_4[pt=1]=t.yaml"], "no axis 'pt'"),
        (["--published", "v2_4=pt.yaml"], "does not run along"),
        (["--published", "v2_4_pt=x.yoda"], "'v2_4_pt[centrality=0:10]=x.yoda:d01-x01-y01'"),
        (["--published", "v2_4_pt[centrality=0:5]=x.yoda"], "0:10, 10:20, 20:40"),
        (["a.root", "--label", "one"], "one label for each"),
        (["t.yaml", "--select", "v3"], "No figure matches"),
    ],
)
def test_mistakes_are_named_and_write_nothing(arguments, words):
    differential = result([CLASSES, bins("pt", 0, 1)], np.ones((3, 1)), 0.1)
    result_file("a.root", v2_4=result([CLASSES], [1, 1, 1], 0.1), v2_4_pt=differential)
    texts = {
        "x.yoda": ESTIMATE,
        "cut.yoda": ESTIMATE[:-40],
        "bad.yaml": YAML.replace("3e-3", "[1]"),
    }
    texts |= {"other.yaml": "a: 1", "pt.yaml": YAML.replace("Centrality (%)", "PT")}
    for name, text in texts.items():
        Path(name).write_text(text)
    done = command("plot", "a.root", *arguments, "-o", "out")
    assert (done.status, done.out, Path("out").exists()) == (2, "", False)
    assert words in done.err
