import functools
import http.server
import json
import pickle
import re
import threading
from pathlib import Path

import pytest
from ntuples import sample, values, write

import anisoflow as af
from anisoflow import read
from anisoflow.read import Input, Source

TRACKS = sample([3, 0, 5, 2] * 50)


@pytest.fixture
def file(tmp_path):
    return Path(write(tmp_path / "a.root", {"events": TRACKS}, basket=30))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a.root:dir/tree", Input("a.root", "dir/tree")),
        ("a.pool.root.1:tree", Input("a.pool.root.1", "tree")),
        ("C:\\data\\a.root", Input("C:\\data\\a.root")),
        ("root://host.invalid:1094//a.root", Input("root://host.invalid:1094//a.root")),
        ("https://a.invalid:80/a.root?x=1:tree", Input("https://a.invalid:80/a.root?x=1", "tree")),
    ],
)
def test_the_tree_is_split_from_the_path(text, expected):
    assert read.expand(text) == [expected]


def test_globs_are_sorted_and_an_existing_name_is_literal(tmp_path):
    for name in ("b.root", "a.root", "[ab].root"):
        (tmp_path / name).touch()
    assert read.expand(f"{tmp_path}/?.root:t") == [Input(f"{tmp_path}/{x}.root", "t") for x in "ab"]
    assert read.expand(tmp_path / "[ab].root") == [Input(f"{tmp_path}/[ab].root")]
    with pytest.raises(af.InputError, match="No file matches"):
        read.expand(f"{tmp_path}/c*.root")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    lines = ["  a.root\t", "", "# left out", '"my ünï.root"', "b.root:tree\xa0"]
    (tmp_path / "list.txt").write_bytes(newline.join(lines).encode(encoding))
    inputs = read.expand(f"@{tmp_path}/list.txt")
    assert inputs == [Input("a.root"), Input("my ünï.root"), Input("b.root", "tree")]
    assert inputs[0].lists == (tmp_path / "list.txt",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\n \n", "names no file"),
        (b"a.root\ncaf\xe9.root", "line 2.*UTF-8"),
        (b"@list.txt", "includes itself"),
        (b"root\0\0\xf4", "is a ROOT file"),
    ],
)
def test_a_bad_list_is_named(tmp_path, monkeypatch, content, message):
    monkeypatch.chdir(tmp_path)
    Path("list.txt").write_bytes(content)
    with pytest.raises(af.InputError, match=rf"list\.txt.*{message}"):
        read.expand("@list.txt")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: b"", "empty"),
        (lambda raw: b"a.root\nb.root\n", "not a ROOT file"),
        (lambda raw: raw[:40], "only 40 bytes"),
        (lambda raw: raw[:200], "truncated"),
        (lambda raw: raw[:-50], "truncated: it has"),
        (lambda raw: raw[:100] + bytes(len(raw) - 100), "damaged|no TTree"),
        (lambda raw: re.sub(rb"(?s)(ZL\x08.{20}).{8}", rb"\g<1>12345678", raw), "damaged"),
    ],
)
def test_a_bad_file_is_named(file, damage, message):
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(af.InputError, match=rf"a\.root: .*({message})"):
        list(af.iterate(file))


def test_a_missing_file_or_a_directory_is_named(file):
    with pytest.raises(af.InputError, match=r"aa\.root: there is no such file.*'a\.root'"):
        af.iterate(file.with_name("aa.root"))
    with pytest.raises(af.InputError, match="is a directory"):
        af.iterate(file.parent)


def test_a_later_file_that_lacks_a_branch_is_named(file):
    other = write(file.with_name("b.root"), {"events": {"pt": TRACKS["pt"], "phi": TRACKS["phi"]}})
    with pytest.raises(af.InputError, match=r"b\.root: .*no branch 'eta'"):
        list(af.iterate([file, other]))


def test_a_file_that_is_replaced_during_a_run_is_refused(file):
    source = read.resolve(file).source
    [extent] = read.survey(file, source)
    write(file, {"events": TRACKS})
    with pytest.raises(af.InputError, match="has changed"):
        list(read.chunks(extent, source))


def test_a_file_given_twice_is_warned_about(file):
    with pytest.warns(af.DataWarning, match="count twice"):
        list(af.iterate([file, file]))


class RangeHandler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        path = Path(self.translate_path(self.path))
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (wanted and path.is_file()):
            super().do_GET()
            return
        whole = path.read_bytes()
        start, stop = int(wanted[1]), min(int(wanted[2]) + 1, len(whole))
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(whole)}")
        self.send_header("Content-Length", str(stop - start))
        self.end_headers()
        self.wfile.write(whole[start:stop])

    def log_message(self, *arguments):
        pass


def test_http_on_loopback(file):
    pytest.importorskip("aiohttp")
    pytest.importorskip("requests")
    file.with_name("cut.root").write_bytes(file.read_bytes()[:-50])
    handler = functools.partial(RangeHandler, directory=file.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        try:
            assert values(f"{address}/a.root:events", cuts=[77]) == TRACKS["phi"].tolist()
            with pytest.raises(af.InputError, match=r"/b\.root: cannot be opened"):
                af.iterate(f"{address}/b.root")
            with pytest.raises(af.InputError, match=r"/cut\.root: .*truncated"):
                af.iterate(f"{address}/cut.root")
        finally:
            server.shutdown()


def test_a_source_survives_json_and_pickle():
    source = Source(
        tree="t", mass=0.13957, event_number="ev", split_blocks=False, event_columns={"c": "b / 2"}
    )
    assert source.to_dict()["split_blocks"] is False
    assert Source.from_dict(json.loads(json.dumps(source.to_dict()))) == source
    assert {pickle.loads(pickle.dumps(source))} == {source}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"tre": "t"}, "Did you mean 'tree'"),
        ({"tree": 3}, "tree must be a name"),
        ({"phi": ["a"]}, "phi must be text"),
        ({"momentum_unit": "TeV"}, '"GeV" or "MeV"'),
        ({"split_blocks": "yes"}, "true or false"),
        ({"counts": "n", "event_number": "ev"}, "Keep one"),
        ({"track_columns": {"pt": "a"}}, "standard column"),
    ],
)
def test_a_bad_setting_is_named(table, message):
    with pytest.raises(af.InputError, match=message):
        Source.from_dict(table)
