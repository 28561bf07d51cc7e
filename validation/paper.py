"""Reproduce Tables I to IV of Borghini, Dinh and Ollitrault, Phys. Rev. C 64, 054901.

Prints the tables as Markdown. The exit status is 1 unless estimator="events" with the exact
correction is compatible with the truth in every entry but v2{2} with nonflow.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from math import isnan, pi
from typing import Any

from scipy import stats

import anisoflow as af
from anisoflow.simulate import ToyModel

BOW_TIE = ((-pi / 4, pi / 4), (3 * pi / 4, 5 * pi / 4))
NARROW = ((-pi / 8, pi / 8),)

# A result: (harmonic, order, the harmonic of reference if it is differential).
Result = tuple[int, int, int | None]
V1_4, V2_2, V2_4, V2_6 = (1, 4, None), (2, 2, None), (2, 4, None), (2, 6, None)
D21_3, D22_2, D22_4 = (2, 3, 1), (2, 2, 2), (2, 4, 2)

# A cumulant over the product of flows that it measures, for small v (Appendix C). The detectors
# have no odd Fourier coefficient for pions, so the harmonics do not mix at this order.
PERFECT = {(1, 2, None): 1, V1_4: -1, V2_2: 1, V2_4: -1, V2_6: 4, D21_3: 1, D22_2: 1, D22_4: -1}
PIONS = {(1, 2, None): 1 + 4 / pi**2, V1_4: -2.785, V2_2: 0.518, V2_4: -0.3845, V2_6: 4 * 0.3196}
RESPONSE = {
    None: PERFECT,
    BOW_TIE: {**PIONS, D21_3: 1, D22_2: 0.595, D22_4: -0.406},
    NARROW: {**PIONS, D21_3: 1.258, D22_2: 0.337, D22_4: -0.181},
}


@dataclass
class Row:
    """One simulation, and what the paper prints for it, in per cent."""

    table: str
    name: str
    printed: dict[Result, str]
    multiplicity: int | tuple[int, int] = 200
    events: int = 100_000
    v1: float = 0
    v2: float = 0.06
    pairs: int = 0
    windows: Any = None
    protons: dict[str, Any] = field(default_factory=dict)


def _integrated(name: str, printed: list[str], **settings: Any) -> Row:
    return Row("I", name, dict(zip((V2_2, V2_4, V2_6), printed, strict=True)), **settings)


def _directed(name: str, printed: str, **settings: Any) -> Row:
    return Row("II", name, {V1_4: printed + " +0.21 -0.32"}, events=500_000, v1=0.02, **settings)


def _differential(table: str, windows: Any, printed: list[str]) -> Row:
    # So many protons are emitted that five are detected in an average event: 5e5 in all.
    name, emitted = {
        None: ("full, full", 5),
        BOW_TIE: ("bow tie, bow tie", 10),
        NARROW: ("bow tie, 45 degrees", 40),
    }[windows]
    v1 = 0.06 if table == "IV" else 0
    return Row(
        table,
        name,
        dict(zip((D21_3, D22_2, D22_4)[-len(printed) :], printed, strict=True)),
        multiplicity=100 if windows else 200,
        v1=v1,
        windows=windows and BOW_TIE,
        protons={"multiplicity": emitted, "v1": v1, "v2": 0.06, "windows": windows},
    )


ROWS = [
    _integrated("full, M = 200", ["6.01 ± 0.02", "6.03 ± 0.04", "6.08 ± 0.05"]),
    _integrated(
        "full, M = 150 to 250",
        ["6.01 ± 0.02", "6.11 ± 0.04", "6.13 ± 0.05"],
        multiplicity=(150, 250),
    ),
    _integrated("full, 100 pairs", ["9.21 ± 0.02", "6.16 ± 0.04", "6.19 ± 0.05"], pairs=100),
    _integrated(
        "bow tie, M = 100",
        ["5.99 ± 0.04", "6.09 ± 0.12", "6.34 +0.19 -0.22"],
        multiplicity=100,
        windows=BOW_TIE,
    ),
    _integrated(
        "bow tie, M = 75 to 125",
        ["5.85 ± 0.04", "5.40 ± 0.12", "5.74 +0.19 -0.22"],
        multiplicity=(75, 125),
        windows=BOW_TIE,
    ),
    _directed("full, v2 = 0", "2.01", v2=0),
    _directed("full, v2 = 6", "2.19"),
    _directed("bow tie, v2 = 0", "1.87", v2=0, windows=BOW_TIE),
    _directed("bow tie, v2 = 6", "1.88", windows=BOW_TIE),
    _differential("III", None, ["5.96 ± 0.15", "6.10 ± 0.44"]),
    _differential("III", BOW_TIE, ["6.07 ± 0.20", "5.83 ± 0.99"]),
    _differential("III", NARROW, ["6.02 ± 0.20", "5.71 ± 0.99"]),
    _differential("IV", None, ["6.47 ± 0.32", "5.81 ± 0.15", "6.03 ± 0.44"]),
    _differential("IV", BOW_TIE, ["5.08 ± 0.54", "5.80 ± 0.20", "5.51 ± 0.99"]),
    _differential("IV", NARROW, ["5.20 ± 0.54", "6.81 ± 0.20", "7.95 ± 0.99"]),
]

SUBSAMPLES = 200
FALSE_ALARMS = 0.005  # the most often that a correct program may fail, over all entries
COMPARISONS = sum(len(row.printed) - (row.pairs > 0) for row in ROWS)
# Bonferroni's bound holds however the entries are correlated. An error that is itself estimated
# makes a pull follow Student's distribution.
LARGEST_PULL = stats.t.isf(FALSE_ALARMS / COMPARISONS / 2, SUBSAMPLES - 1)


@dataclass
class Entry:
    """One number of a table, three ways; ``pull`` is the last one's distance from the truth."""

    row: Row
    result: Result
    papers_method: str
    corrected: str
    pull: float

    @property
    def passes(self) -> bool:
        nonflow = self.row.pairs > 0 and self.result == V2_2
        return nonflow or abs(self.pull) <= LARGEST_PULL

    def __str__(self) -> str:
        n, order, wrt = self.result
        name = f"v{n}{{{order}}}" if wrt is None else f"v'{n}/{wrt}{{{order}}}"
        pull = f"{self.pull:+.1f}" + ("" if self.passes else " FAILS")
        cells = self.row.name, name, self.row.printed[self.result], self.papers_method
        return "| " + " | ".join((*cells, self.corrected, pull)) + " |"


def per_cent(value: float, low: float, high: float) -> str:
    value, low, high = (100 * float(x) for x in (value, low, high))
    if isnan(value):
        return "undefined" if isnan(high) else f"< {high:.2f}"
    up, down = f"{high - value:.2f}", f"{value - low:.2f}"
    return f"{value:.2f} ± {up}" if up == down else f"{value:.2f} +{up} -{down}"


def papers_method(flow: af.Cumulants, row: Row, result: Result) -> str:
    """The cumulants as measured, divided by the small-v response."""
    response = RESPONSE[row.protons.get("windows", row.windows)]
    n, order, wrt = result
    if wrt is None:
        power = flow.cn(n, order) / response[result]
        value, low, high = (power.value + sigmas * power.error for sigmas in (0, -1, 1))
        return per_cent(
            value ** (1 / order) if value > 0 else float("nan"),
            max(low, 0) ** (1 / order),
            high ** (1 / order) if high > 0 else float("nan"),
        )
    reference = 2 * (order // 2)
    power = flow.cn(wrt, reference) / response[wrt, reference, None]
    estimate = flow.dn(n, order, wrt=wrt) / (response[result] * power ** ((order - 1) / reference))
    return per_cent(
        estimate.value, estimate.value - estimate.error, estimate.value + estimate.error
    )


def corrected(flow: af.Cumulants, row: Row, result: Result) -> tuple[str, float]:
    """The exactly corrected flow, and its pull."""
    acceptance: Any = "subtract"
    if row.windows:
        protons = af.Acceptance.from_windows(row.protons.get("windows", row.windows))
        acceptance = af.Acceptance.from_windows(row.windows, poi=protons)
    n, order, wrt = result
    truth = row.v1 if n == 1 else row.v2
    if wrt is None:
        estimate = flow.vn(n, order, acceptance=acceptance)
        # The cumulant is Gaussian where its root is not.
        judged, truth = flow.cn(n, order, acceptance=acceptance), PERFECT[result] * truth**order
    else:
        estimate = judged = flow.vn_differential(n, order, wrt=wrt, acceptance=acceptance)
    pull = float((judged.value - truth) / judged.error) * (1 if truth > 0 else -1)
    return per_cent(estimate.value, *estimate.interval()), pull


def simulate(index: int, fraction: float = 1) -> list[Entry]:
    """Analyse one row's events both ways. Its seed is its place in the list."""
    row = ROWS[index]
    model = ToyModel(
        row.multiplicity,
        v1=row.v1,
        v2=row.v2,
        pairs=row.pairs,
        windows=row.windows,
        fixed="detected",
        second=row.protons or None,
        flat=True,
    )
    paper, events = (
        af.Cumulants(
            harmonics=[1, 2] if row.v1 else [2],
            mixed=[(2, 1)] if D21_3 in row.printed else [],
            max_order=6 if V2_6 in row.printed else 4,
            max_differential_order=4 if row.protons else 0,
            estimator=estimator,
            subsamples=SUBSAMPLES,
        )
        for estimator in ("paper", "events")
    )
    for chunk in model.chunks(round(row.events * fraction), seed=index):
        selections = {}
        if row.protons:
            proton = abs(chunk.tracks.pdg) == 2212
            selections = {"reference": ~proton, "poi": proton}
        for flow in (paper, events):
            flow.fill(phi=chunk.tracks.phi, **selections)
    with warnings.catch_warnings():
        # The paper's method starts from cumulants that are known to need a correction.
        warnings.simplefilter("ignore", af.FlowWarning)
        return [
            Entry(row, result, papers_method(paper, row, result), *corrected(events, row, result))
            for result in row.printed
        ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-j", type=int, default=2, help="processes (default 2)")
    workers = parser.parse_args().j
    table, failures = None, 0
    with ProcessPoolExecutor(workers) as pool:
        for entries in pool.map(simulate, range(len(ROWS))):
            if entries[0].row.table != table:
                table = entries[0].row.table
                print(f"\n### Table {table}\n")
                print("| simulation | result | printed | paper's method | corrected | pull |")
                print("|---|---|---|---|---|---|")
            print(*entries, sep="\n", flush=True)
            failures += sum(not entry.passes for entry in entries)
    print(f"\n{failures} of {COMPARISONS} entries have a pull beyond {LARGEST_PULL:.1f}.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
