"""What the tests of whole analyses share: small input files, and the command line in-process."""

import contextlib
import io
import json
from typing import NamedTuple

import awkward as ak
import numpy as np
import uproot

from anisoflow.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def succeeds(*arguments):
    outcome = command(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def summary(*arguments):
    """What --json prints, which must be strict JSON and nothing else."""
    return json.loads(succeeds(*arguments, "--json").out, parse_constant=int)


def refusal(*arguments):
    """The one message of a command that exits with 2."""
    outcome = command(*arguments, "-q")
    assert (outcome.status, outcome.out) == (2, ""), outcome
    (message,) = (line for line in outcome.err.splitlines() if "compiling" not in line)
    return message


def write_tree(path, tree="events", **branches):
    branches = {name: ak.Array(values) for name, values in branches.items()}
    with uproot.recreate(path, compression=None) as file:
        file.mktree(tree, {name: values.type.content for name, values in branches.items()})
        if len(next(iter(branches.values()))):
            file[tree].extend(branches)
    return path


def collisions(events=300, seed=1, flow=lambda b: 0.15 + 0 * b, tracks=(20, 60)):
    """Branches of events whose v2 is ``flow`` of the impact parameter."""
    rng = np.random.default_rng(seed)
    counts, b = rng.integers(*tracks, events), 15 * np.sqrt(rng.random(events))
    size = counts.sum()
    # An angle drawn as x - v sin(2 x) has <cos 2 phi> = J_1(2 v), which is v to 0.5% at v = 0.1.
    x = rng.uniform(-np.pi, np.pi, size)
    plane = np.repeat(rng.uniform(0, 2 * np.pi, events), counts)
    columns = {
        "phi": x - np.repeat(flow(b), counts) * np.sin(2 * x) + plane,
        "pt": rng.gamma(2, 0.7, size),
        "eta": rng.uniform(-3, 3, size),
        "pdg": rng.choice([211, -211, 321, -321, 2212, 3122], size).astype(np.int32),
        "nhits": rng.integers(10, 40, size).astype(np.int32),
    }
    per_event = {"b": b, "vz": rng.normal(0, 8, events), "number": np.arange(events) // 3}
    return {name: ak.unflatten(values, counts) for name, values in columns.items()} | per_event


def two_particle(phi, reference, poi=None, n=2):
    """The mean of cos n(psi - phi) over pairs of distinct tracks, from the Q-vectors."""
    poi = reference if poi is None else poi
    x, y = np.cos(n * phi), np.sin(n * phi)
    shared = ak.sum(reference & poi)

    def total(mask, values):
        return ak.to_numpy(ak.sum(values * mask, axis=1))

    pairs = total(poi, 1) @ total(reference, 1) - shared
    return (
        total(poi, x) @ total(reference, x) + total(poi, y) @ total(reference, y) - shared
    ) / pairs
