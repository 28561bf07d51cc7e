"""The standard columns, and how each follows from the others."""

from __future__ import annotations

from collections.abc import Collection

from anisoflow.read.expressions.syntax import Call, Name, Node
from anisoflow.tracks import kinematics

STANDARD = (*kinematics.QUANTITIES, "charge", "pdg")
MOMENTA = ("pt", "px", "py", "pz", "energy", "mass")

# A column that the user sets replaces those that would otherwise be used in its place.
OVERRULES = {
    "px": ("phi", "pt"),
    "py": ("phi", "pt"),
    "eta": ("pz", "rapidity"),
    "pz": ("eta", "rapidity"),
    "mass": ("energy", "rapidity"),
    "energy": ("mass", "rapidity"),
}

# What to tell a user who asks for a column that is not there.
NEEDS = {
    "phi": "Set phi, or px and py",
    "pt": "Set pt, or px and py",
    "px": "Set px, or pt and phi",
    "py": "Set py, or pt and phi",
    "eta": "Set eta or pz",
    "pz": "Set pz, or pt and eta",
    "rapidity": "It needs a mass or an energy (--mass 0.13957 assumes pions); or use eta",
    "energy": "Set energy, mass or pdg",
    "mass": "Set mass (--mass 0.13957 assumes pions), energy or pdg",
    "charge": "Set charge or pdg",
    "pdg": "Set pdg to the branch of PDG codes",
}


def derivations(stored: Collection[str]) -> dict[str, Node]:
    """A formula for each standard column that is not stored but follows from those that are."""
    calls: dict[str, tuple[str, tuple[str, ...]]] = {}
    if "pdg" in stored and "charge" not in stored:
        calls["charge"] = "pdg_charge", ("pdg",)
    ways = kinematics.ways_from(frozenset(stored))
    if "pdg" in stored and "mass" not in {*stored, *ways}:
        calls["mass"] = "pdg_mass", ("pdg",)
        ways = {**kinematics.ways_from(frozenset({*stored, "mass"})), **ways}
    for name, way in ways.items():
        calls[name] = way.formula.__name__, way.needs
    return {name: Call(call, tuple(map(Name, needs)), 1) for name, (call, needs) in calls.items()}
