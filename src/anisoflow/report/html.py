"""The parts of a page. They are trees of elements, so that text can never become markup."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

from anisoflow.outputs import REPORT_GENERATOR
from anisoflow.plot.saving import Drawing
from anisoflow.plot.style import house_style

Content = Element | str

_DPI = 130
_SHOWN_DPI = 88
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff;
       max-width: 76rem; margin: 0 auto; padding: 1rem 1.5rem 4rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin-bottom: .2rem; }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #c9d1d8; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.3rem; }
a, summary { color: #005a8d; }
summary { cursor: pointer; padding: .1rem 0; }
.table { overflow-x: auto; margin: .6rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; text-align: left; vertical-align: top; white-space: pre-wrap;
         border-bottom: 1px solid #e3e8ec; min-width: 5rem; }
th { background: #f2f5f7; overflow-wrap: normal; }
.number { text-align: right; white-space: pre; }
.warning { border-left: 4px solid #d55e00; background: #fdf3ec; padding: .4rem .8rem; }
.figures { display: flex; flex-wrap: wrap; gap: 1.5rem 2rem; align-items: end; margin: 1rem 0; }
figure { margin: 0; max-width: 100%; break-inside: avoid; }
img { max-width: 100%; height: auto; }
figcaption { font-family: ui-monospace, monospace; color: #56626c; font-size: .85rem; }
"""


def tag(name: str, /, *contents: Content, **attributes: str) -> Element:
    """Make an element that holds either text or other elements. ``class_`` stands for class."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): x for key, x in attributes.items()})
    element.text = "".join(content for content in contents if isinstance(content, str))
    element.extend([content for content in contents if not isinstance(content, str)])
    return element


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], numbers: range = range(0)
) -> Element:
    """Make a table, whose columns ``numbers`` are flush right."""

    def line(kind: str, cells: Sequence[str]) -> Element:
        looks = ({"class_": "number"} if i in numbers else {} for i in range(len(cells)))
        return tag("tr", *(tag(kind, x, **look) for x, look in zip(cells, looks, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", header)), body), class_="table")


def folded(summary: str, *contents: Element) -> Element:
    return tag("details", tag("summary", summary), *contents)


def figures(drawings: Iterable[tuple[str, Drawing]]) -> Element:
    return tag("div", *(_figure(name, draw) for name, draw in drawings), class_="figures")


def _figure(name: str, draw: Drawing) -> Element:
    buffer = io.BytesIO()
    with house_style():
        draw().savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    png = buffer.getvalue()
    width = int.from_bytes(png[16:20]) * _SHOWN_DPI // _DPI
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return tag(
        "figure", tag("img", src=source, alt=name, width=str(width)), tag("figcaption", name)
    )


def document(title: str, *body: Element) -> bytes:
    """Return a whole page, which may run no script and fetch nothing."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=REPORT_GENERATOR),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", _STYLE),
    )
    page = tostring(tag("html", head, tag("body", *body), lang="en"), "unicode", method="html")
    return f"<!DOCTYPE html>\n{page}\n".encode(errors="replace")
