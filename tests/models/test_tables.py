"""Plain tables as people save them, and Parquet as other programs write it."""

import gzip
import math

import awkward as ak
import generators as g
import numpy as np
import pytest
from generators import collisions, everything, momenta, written

import anisoflow as af
from anisoflow.cli import main

PLAIN = "event,px,py\n1,1.5,-0.25\n1,-2.0,0.5\n2,0.125,1e-1\n"
SPELLINGS = {
    "blanks": "  event \t px    py\n" + PLAIN.partition("\n")[2].replace(",", "   "),
    "savetxt": "# made by toy.py with 2 events, v2 = 0.1\n# " + PLAIN.replace(",", " "),
    "German Excel": "sep=;\r\n" + PLAIN.translate({44: ";", 46: ",", 10: ";\r\n"}) + ";;;\r\n",
    "quoted commas": '"event","px","py"\n1,"1,5","-0,25"\n1,"-2,0","0,5"\n2,"0,125","0,1"',
    "old Mac": PLAIN.replace("\n", "\r"),
    "pandas": ",Event ID,Px,Py\n0,1.0,1.5,-0.25\n1,1.0,-2.0,0.5\n2,2.0,0.125,0.1\n",
    "R": '"event" "px" "py"\n"1" 1 1.5 -0.25\n"2" 1 -2 0.5\n"3" 2 0.125 0.1\n',
    "ReadFile": "event/I:px/F:py/F\n1 1.5 -.25\n1 -2. .5\n2 1.25D-1 0.1\n",
    "title": "Run 3, 2024\n\n" + PLAIN.replace("\n2,", "\n\n# the next\n2,") + "\n\n",
    "Markdown": "| event | px | py |\n|--|--|--|\n|1|1.5|-0.25|\n|1|\u22122|0.5|\n|2|0.125|0.1|\n",
    "units": "evt px [MeV/c] py (GeV)\n1 1500 -0.25\n1 -2000 0.5\n2 125 0.1\n",
    "row of units": 'evt,px,py\n,MeV,GeV/c\n1,"1,500.0",-0.25\n1,"-2,000.0",0.5\n2,125.0,0.1\n',
    "text": 'id\tevent\tpx\tpy\tnote\npi +\t1\t1.5\t-.25\t\n"a\tb"\t1\t-2\t.5\tx\n\t2\t.125\t.1\n',
    "an unused fault": "event,px,py,dca\n1,1.5,-0.25,1\n1,-2,0.5,#DIV/0!\n2,0.125,0.1,2\n",
}


@pytest.mark.parametrize(
    "content",
    [*(text.encode() for text in SPELLINGS.values()), *map(PLAIN.encode, ("utf-16", "utf-8-sig"))],
    ids=[*SPELLINGS, "utf-16", "utf-8-sig"],
)
def test_spellings(content, tmp_path):
    tracks = everything(written(tmp_path / "a", content)).tracks
    assert (tracks.px.tolist(), tracks.py.tolist()) == ([[1.5, -2], [0.125]], [[-0.25, 0.5], [0.1]])


def test_the_header_s_units_are_not_applied_twice(tmp_path):
    path = written(tmp_path / "a", "event;pT (MeV);\u03c6 (\u00b0)\n1;500;90\n1;250;45\n".encode())
    tracks = everything(path, momentum_unit="MeV", angle_unit="deg").tracks
    assert tracks.tolist() == [[{"pt": 0.5, "phi": math.pi / 2}, {"pt": 0.25, "phi": math.pi / 4}]]


def test_a_table_with_no_header_is_read_by_position(tmp_path, capsys):
    written(tmp_path / "a", PLAIN.partition("\n")[2].encode())
    assert main(["fill", "a", "-o", "job.root"]) == 2
    assert "column1, column2, column3" in capsys.readouterr().err
    flags = ["--px", "column2", "--py", "column3", "--event-number", "column1"]
    assert main(["fill", "a", "-o", "job.root", *flags]) == 0
    assert "2 events, 3 tracks" in capsys.readouterr().err


@pytest.mark.usefixtures("small_baskets")
def test_blank_lines_may_part_the_events(tmp_path):
    sample = collisions(40, 7)
    blocks = ("".join(f"{p.px} {p.py}\n" for p in event.particles) for event in sample)
    path = written(tmp_path / "a", ("px py\n" + "\n".join(blocks)).encode())
    assert momenta(everything(path, event_number="block")) == momenta(sample)


@pytest.mark.usefixtures("small_baskets")
def test_shuffled_rows_are_gathered(tmp_path):
    sample = collisions(30, 10)
    header, *rows = g.table(sample).splitlines(keepends=True)
    path = written(
        tmp_path / "a", gzip.compress(header + b"".join(sorted(rows, key=lambda r: r[::-1])))
    )
    with pytest.warns(af.DataWarning, match="gather"):
        everything(path)
    got = momenta(everything(path, gather=True))
    assert sorted(map(sorted, got)) == sorted(map(sorted, momenta(sample)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-2.0", "about 2", "at line 3, px is 'about 2', which is not a number"),
        ("-2.0", '"2,000"', "at line 3, px is '2,000'"),
        ("1,1.5,-0.25", "1,1.5", "line 2 has 2 values, where the table has 3 columns"),
        ("1e-1\n", "1e-1\nTotal,-0.375,0.35\n", "at line 5, event is 'Total'"),
        ("px,py", "px,py (MeV)", "a unit for py, but none for px"),
        ("\n2,", "\n#N/A,", "'event', which groups the tracks, is NaN"),
        ("px,py", "px,px", "two columns are named 'px'"),
        ("px,py", "px,py,pz", "the header in line 1 does not name the 3 columns"),
        (",1e-1\n", "", "cut off at line 4"),
    ],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    with pytest.raises(af.InputError, match=message):
        everything(written(tmp_path / "a", PLAIN.replace(old, new).encode()))


def test_long_event_numbers_are_not_rounded(tmp_path):
    rows = "".join(f"{2**60 + k // 2},{k},0\n" for k in range(4))
    path = written(tmp_path / "a", f"event,px,py\n{rows}".encode())
    assert momenta(everything(path)) == [[0, 1], [2, 3]]


def test_a_mass_without_a_longitudinal_momentum(tmp_path):
    tracks = everything(written(tmp_path / "a", b"event,px,py,mass\n1,3,4,0.5\n")).tracks
    assert (tracks.pt.tolist(), tracks.mass.tolist()) == ([[5]], [[0.5]])


def test_an_empty_cell_is_nan(tmp_path):
    path = written(tmp_path / "a", PLAIN.replace("-2.0", "").encode())
    np.testing.assert_array_equal(ak.flatten(everything(path).tracks.px), [1.5, np.nan, 0.125])


@pytest.mark.parametrize("shape", ["rows", "records", "lists in a record", "gzip"])
@pytest.mark.usefixtures("small_baskets")
def test_parquet_in_any_shape(shape, tmp_path):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    sample = collisions(12)
    tracks = ak.Array([[{"px": p.px, "py": p.py} for p in event.particles] for event in sample])
    if shape == "rows":
        rows = [{"name": "x", "event": k, **t} for k, x in enumerate(tracks.tolist()) for t in x]
        parquet.write_table(pa.Table.from_pylist(rows), "a", row_group_size=50)
    elif shape == "gzip":
        written(tmp_path / "a", gzip.compress(g.parquet(sample)))
    else:
        inner = tracks if shape == "records" else ak.Array({"px": tracks.px, "py": tracks.py})
        events = {"label": ["x"] * 12, "tracks": inner, "centrality": [5.0] * 11 + [None]}
        ak.to_parquet(ak.Array(events), "a")
        np.testing.assert_array_equal(everything("a").centrality[-2:], [5, np.nan])
    assert momenta(everything("a")) == momenta(sample)


def test_a_parquet_file_that_is_cut_off_is_named(tmp_path):
    pytest.importorskip("pyarrow")
    with pytest.raises(af.InputError, match=r"a: .*damaged or truncated"):
        everything(written(tmp_path / "a", g.parquet(collisions())[:-30]))


@pytest.mark.parametrize("added", [",checked", ",7", ";x"])
def test_a_column_that_was_added_after_another_delimiter(added, tmp_path):
    rows = (f"{k // 2} 0.5 1.5 {(-1) ** k}{added}\n" for k in range(6))
    content = f"event px py charge{added[0]}more\n" + "".join(rows)
    with pytest.raises(af.InputError, match=r"column 4 .* one delimiter"):
        everything(written(tmp_path / "a", content.encode()))
