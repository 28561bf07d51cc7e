"""Input that is legal but easily misread gives the right number, or says what is wrong."""

import json
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import refusal, succeeds, summary, two_particle, write_tree

import anisoflow as af

QUICK = ("--max-order", "2", "--max-differential-order", "0", "--acceptance", "uniform")


def measured(path, config=""):
    Path("analysis.toml").write_text(config)
    return summary("run", path, "-c", "analysis.toml", *QUICK)


def warned(found, words):
    return any(words in warning for warning in found["warnings"])


def c2(phi):
    return two_particle(phi, np.isfinite(phi))


def test_a_whole_number_is_in_the_bin_that_starts_at_it(branches):
    # Rounding puts 29, 57 and 58 one bin too low on a plain Regular(100, 0, 100).
    phi, hibin = branches["phi"], 2 * (np.arange(300) % 100)
    write_tree("in.root", phi=phi, hiBin=hibin)
    axis = "[event_axes.centrality]\nvalue = 'hiBin / 2'\nbins = 100\nrange = [0, 100]"
    values = measured("in.root", axis)["results"]["c2_2"]["value"]
    for index in (28, 29, 56, 57, 58):
        assert values[index] == pytest.approx(c2(phi[hibin == 2 * index]))


def test_a_branch_named_multiplicity_is_not_silently_passed_over(branches, events):
    phi, stored = branches["phi"], np.arange(300)
    write_tree("in.root", phi=phi, multiplicity=stored)
    axis = "[event_axes.multiplicity]\nedges = [0, 40]\n"
    counted = measured("in.root", axis)
    assert counted["results"]["c2_2"]["value"] == pytest.approx([c2(phi[ak.num(phi) < 40])])
    assert warned(counted, "branch of that name")
    named = measured("in.root", axis + "[input]\nevent_columns = ['multiplicity']")
    assert named["results"]["c2_2"]["value"] == pytest.approx([c2(phi[stored < 40])])
    assert not warned(named, "branch of that name")
    assert not warned(measured(events, axis), "branch of that name")


def test_marks_for_missing_values_are_warned_of_until_they_are_cut(branches):
    phi, pt = branches["phi"], branches["pt"]
    write_tree("in.root", phi=ak.where(pt > 3, -999.0, phi), pt=ak.where(pt < 0.1, -1.0, pt))
    found = measured("in.root")
    assert warned(found, "phi = -999")
    assert warned(found, f"{ak.sum(pt < 0.1)} reference tracks have a negative pT")
    found = measured("in.root", "[cuts]\ntracks = 'abs(phi) < 13 and pt > 0'")
    assert not warned(found, "phi =")
    assert not warned(found, "negative")
    write_tree("turns.root", phi=phi + 8 * np.pi)
    assert not warned(measured("turns.root"), "phi =")


def test_masses_in_mev_beside_momenta_in_gev_are_warned_of(branches):
    write_tree("in.root", phi=branches["phi"], pt=branches["pt"], mass=139.6 + 0 * branches["pt"])
    assert warned(measured("in.root"), "Most masses")
    assert not warned(measured("in.root", "[input]\nmass = '(mass) / 1000'"), "Most masses")


def test_a_table_that_is_not_sorted_by_event_is_warned_of(branches):
    phi = ak.to_numpy(ak.flatten(branches["phi"]))
    event = np.repeat(np.arange(300), ak.num(branches["phi"]))
    assert not warned(measured(write_tree("sorted.root", phi=phi, event=event)), "gather")
    order = np.argsort(phi)
    assert warned(measured(write_tree("in.root", phi=phi[order], event=event[order])), "gather")


def test_a_cut_may_start_with_a_minus_and_be_written_either_way_round(events, branches):
    for shard, cut in enumerate(("-1<eta<1", "eta > -1 && 1 > eta")):
        succeeds("fill", events, "--cut", cut, "--shard", f"{shard}/2", "-o", f"job{shard}.root")
    assert summary("results", "job*.root")["tracks"] == ak.sum(abs(branches["eta"]) < 1)


def test_half_of_a_momentum_is_refused(events):
    assert "Set py" in refusal("run", events, "--px", "pt", "--json")


def test_an_axis_may_be_named_all(events):
    found = measured(events, "[event_axes.all]\nvalue = 'b'\nedges = [0, 15]")
    assert json.dumps(found["results"]["v2_2"]["axes"]) == '[{"name": "all", "edges": [0.0, 15.0]}]'


def test_job_files_in_odd_combinations_are_refused_in_words(events, branches):
    axis = "[axes]\n[event_axes.c]\npercentiles_of = 'multiplicity'\nbins = 7\nrange = [0, 70]"
    Path("analysis.toml").write_text(axis)
    succeeds("fill", events, "-c", "analysis.toml", "-o", "job.root")
    af.load("job.root").save("again.root")
    assert "saved from Python" in refusal("results", "again.root", "--json")
    af.Cumulants().fill(phi=branches["phi"]).save("own.root")
    assert "records no cuts" in refusal("merge", "job.root", "own.root", "-o", "both.root")
    before = Path("job.root").read_bytes()
    assert "is a job file" in refusal("results", "-o", "job.root", "own.root")
    assert "is a job file" in refusal("merge", "-o", "job.root", "own.root")
    assert Path("job.root").read_bytes() == before


def test_sums_saved_on_any_axes_are_rebinned_and_drawn(branches):
    phi, number = branches["phi"], np.arange(300) % 4
    flow = af.Cumulants(
        hist.axis.Variable([0, 1, np.inf], name="pt"),
        hist.axis.Regular(4, 0, 4, name="angle", circular=True),
        event_axes=[hist.axis.Integer(0, 4, name="number")],
    )
    flow.fill(phi=phi, pt=branches["pt"], angle=phi, number=number).save("job.root")
    choices = ("--rebin", "number=2", "--acceptance", "uniform", "-o", "flow.root")
    values = summary("results", "job.root", *choices)["results"]["c2_2"]["value"]
    assert values == pytest.approx([c2(phi[number < 2]), c2(phi[number >= 2])])
    assert "circular" in refusal("results", "job.root", "--rebin", "angle=0,2", "--json")
    succeeds("plot", "flow.root", "-o", "figures", "--select", "v2_pt")
