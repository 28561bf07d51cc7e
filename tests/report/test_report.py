"""The review report, as a parser and as a real browser see it."""

import json
import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest
from analyses import command, succeeds
from handmade import near_zero, result_file

import anisoflow as af

MARKUP = "</td><script>document.title='ran'</script><img src=x.png> & \"$\\bad{$"
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
# A page of the test's own holds the report in a frame, and writes down what the browser made of it.
OBSERVER = """<pre id="seen"></pre><iframe src="report.html" width="420" onload="
  const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  seen.textContent = JSON.stringify({
    title: page.title, text: page.body.textContent, scripts: all('script').length,
    images: all('img').map((image) => [image.alt, image.naturalWidth > 200]),
    links: all('a').map((link) => page.querySelector(link.hash + ' h2').textContent),
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    too_wide: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  })"></iframe>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory, events):
    folder = tmp_path_factory.mktemp("report")
    source = shutil.copy(events, folder / "<i>&amp;.root")
    config = {
        "cuts": {"events": "abs(vz) < 10"},
        "axes": {"kind": {"select": {MARKUP: "pdg > 0"}}},
        "flow": {"max_order": 4},
    }
    results = af.run(source, config, output=folder / "flow.root")
    succeeds("report", folder / "flow.root", "-o", folder / "report.html", "--title", MARKUP)
    return folder / "report.html", results


def cells(path):
    rows = re.findall("<tr>(.*?)</tr>", Path(path).read_text(encoding="utf-8"), re.DOTALL)
    return [[unescape(c) for c in re.findall("<t[dh][^>]*>([^<]*)", row)] for row in rows]


def test_it_has_the_numbers_the_cuts_and_the_inputs(report, branches):
    path, results = report
    rows = cells(path)
    value, _, error = next(row for row in rows if row[0] == "v2_2: v2{2}")[1].split()
    assert float(value) == pytest.approx(results["v2_2"].values()[0], abs=float(error) / 10)
    kept = (abs(branches["vz"]) < 10).sum()
    assert ["events", "abs(vz) < 10", str(kept), str(300 - kept)] in rows
    assert any(row[0].endswith("<i>&amp;.root:events") and row[2:] == ["300"] * 2 for row in rows)
    assert any(row[0] == MARKUP for row in rows)
    assert "<script" not in path.read_text(encoding="utf-8")


def test_it_has_the_budget_the_limits_and_the_warnings(tmp_path):
    varied = near_zero()
    varied.metadata["variations"] = {
        "<u>": {"value": [0.103, 0.035, None, None], "difference_error": [0.001, 0.002, None, None]}
    }
    about = {
        "warnings": [MARKUP],
        "variations": {"<u>": {"group": "tracks", "changes": {"cuts": {"tracks": "a<b"}}}},
    }
    af.write_report(result_file(tmp_path / "a.root", about, v2_4=varied), tmp_path / "a.html")
    rows = [
        [cell.replace("\N{MINUS SIGN}", "-") for cell in row] for row in cells(tmp_path / "a.html")
    ]
    assert ["10 to 20", "0.040 +0.008 -0.030 ± 0.013 (< 0.055)"] in rows
    assert ["20 to 40", "< 0.03"] in rows
    assert [
        "result",
        "centrality",
        "value",
        "statistical",
        "systematic",
        "tracks",
        "vertex",
    ] in rows
    assert ["v2_4: v2{4}", "0 to 10", "0.1000", "± 0.0020", "0.0050", "0.0030", "0.0040"] in rows
    assert ["v2_4: v2{4}", "10 to 20", "-0.0050 ± 0.0020"] in rows
    assert ["<u>", "tracks", 'cuts.tracks = "a<b"'] in rows
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert unescape(re.search('class="warning">([^<]*)', page)[1]) == MARKUP
    assert 'alt="v2_4_budget"' in page


def test_it_replaces_only_a_report(tmp_path):
    path, page = result_file(tmp_path / "a.root"), tmp_path / "index.html"
    page.write_text("<html>mine</html>")
    assert "not a report" in command("report", path, "-o", page).err
    assert "also an input" in command("report", path, "-o", path, "--force").err
    assert page.read_text() == "<html>mine</html>"
    succeeds("report", path, "-o", page, "--force")
    succeeds("report", path, "-o", page)


@pytest.mark.browser
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on the PATH")
def test_in_a_browser(report, tmp_path):
    shutil.copy(report[0], tmp_path)  # alone, to show that it needs no other file
    (tmp_path / "observer.html").write_text(OBSERVER)
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = [f"--disable-{feature}" for feature in off]
    flags += ["--headless", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "observer.html").as_uri()]
    done = subprocess.run([BROWSER, *flags], capture_output=True, text=True, timeout=180)
    seen = json.loads(unescape(re.search('<pre id="seen">(.*?)</pre>', done.stdout, re.DOTALL)[1]))

    assert (seen["title"], seen["scripts"], seen["fetched"]) == (MARKUP, 0, 0)
    assert seen["text"].count(MARKUP) > 2
    monitors = [f"monitor_{name}" for name in ("eta", "multiplicity", "phi", "pt")]
    assert sorted(seen["images"]) == [[name, True] for name in [*monitors, "v2", "v2_kind"]]
    assert len(seen["links"]) == 7
    assert not seen["too_wide"]
