"""The errors that a sample will give, and the number of events that a precision needs."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Callable
from typing import Any

from anisoflow.errors import InputError, StatisticsWarning, warn


def _between(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return float(text)

    return number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--events", type=_between(1, 1e18), metavar="N", help="the number of events, such as 1e5")
    add(
        "--multiplicity",
        type=_between(2, 1e6),
        required=True,
        metavar="M",
        help="reference tracks in an event",
    )
    add(
        "--flow",
        "--v2",
        type=_between(1e-6, 1),
        required=True,
        metavar="V",
        help="the expected flow of any harmonic, such as 0.06",
    )
    add(
        "--precision",
        type=_between(1e-9, 1),
        metavar="P",
        help="a wanted relative error, such as 0.01: prints the events that it needs",
    )
    add(
        "--particles",
        type=_between(1e-9, 1e6),
        metavar="K",
        help="particles of interest per event in one bin, with the same flow: adds their v'",
    )
    add("--max-order", type=int, choices=range(2, 17, 2), default=8, help="default 8")
    add("--json", action="store_true", help="print JSON in place of the table")


def execute(args: argparse.Namespace) -> None:
    from anisoflow.estimate.advice import advise
    from anisoflow.estimate.analytic import differential_flow_covariance

    if args.events is None and args.precision is None:
        raise InputError("Give --events for the errors, or --precision for the events needed.")
    v, multiplicity, events = args.flow, args.multiplicity, args.events or 1
    orders = range(2, min(args.max_order, int(multiplicity)) + 1, 2)
    advice = advise(0, v, multiplicity, events, orders)
    expected = {
        f"v{{{k}}}": (float(advice.statistical[k]), float(advice.nonflow[k])) for k in orders
    }
    if args.particles:
        particles = args.particles * events
        covariance = differential_flow_covariance(v, multiplicity, particles, 1, len(orders))
        for k, variance in zip(orders, covariance.diagonal(), strict=True):
            # Eq. errsystd
            expected[f"v'{{{k}}}"] = (math.sqrt(variance), (multiplicity * v) ** (1 - k))

    results: dict[str, dict[str, float]] = {}
    for name, (error, nonflow) in expected.items():
        row = results[name] = {"error": error} if args.events else {}
        row["nonflow"] = nonflow
        if args.precision:
            row["events_needed"] = math.ceil(events * (error / (args.precision * v)) ** 2)
    plan: dict[str, Any] = {
        "chi": float(advice.chi),
        "optimal_order": float(advice.optimal_order) if args.events else None,
        "too_small": bool(advice.too_small),
        "results": results,
    }
    if advice.too_small:
        warn(
            f"A flow of {v:g} is not much above 1/M = {1 / multiplicity:.2g}, so no number of "
            "events can tell it from nonflow. More reference tracks are needed.",
            StatisticsWarning,
        )
    print(json.dumps(plan) if args.json else _table(plan))


def _table(plan: dict[str, Any]) -> str:
    from anisoflow.labels import aligned

    head = f"chi = {plan['chi']:.2f}"
    if plan["optimal_order"] is not None:
        head += f", optimal order {plan['optimal_order']:.1f}"
    columns = list(plan["results"]["v{2}"])
    rows = [["", *(name.replace("_", " ") for name in columns)]]
    for name, row in plan["results"].items():
        rows.append([name, *(f"{row[key]:.{1 if key == 'nonflow' else 3}g}" for key in columns)])
    return "\n".join([head, *aligned(rows, left=1)])
