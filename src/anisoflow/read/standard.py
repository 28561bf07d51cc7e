"""The standard columns, and how each follows from the others."""

from __future__ import annotations

from collections.abc import Collection

from anisoflow.read.expressions.parse import Expression
from anisoflow.read.expressions.syntax import Call, Name, Node, references

STANDARD = ("pt", "phi", "eta", "rapidity", "px", "py", "pz", "energy", "mass", "charge", "pdg")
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


def _formula(function: str, *columns: str) -> Call:
    return Call(function, tuple(map(Name, columns)), 1)


def derivations(stored: Collection[str]) -> dict[str, Node]:
    """A formula for each standard column that is not stored but follows from those that are."""
    derived: dict[str, Node] = {}

    def add(name: str, formula: Node | str) -> None:
        node = Expression(formula).tree if isinstance(formula, str) else formula
        known = {*stored, *derived}
        if name not in known and _names(node) <= known:
            derived[name] = node

    add("pt", _formula("pt_from_px_py", "px", "py"))
    add("phi", _formula("phi_from_px_py", "px", "py"))
    add("px", "pt * cos(phi)")
    add("py", "pt * sin(phi)")
    add("pz", "pt * sinh(eta)")
    add("charge", "pdg_charge(pdg)")
    if "energy" in stored and "mass" not in stored:
        add("pz", "energy * tanh(rapidity)")
        add("rapidity", _formula("rapidity_from_energy", "pz", "energy"))
        add("mass", _formula("mass_from_energy", "pt", "pz", "energy"))
    add("mass", "pdg_mass(pdg)")
    if "pz" not in stored:
        add("rapidity", _formula("rapidity_from_eta", "pt", "eta", "mass"))
    add("rapidity", _formula("rapidity_from_pz", "pt", "pz", "mass"))
    add("pz", "hypot(pt, mass) * sinh(rapidity)")
    add("eta", _formula("eta_from_pz", "pt", "pz"))
    add("energy", "sqrt(pt**2 + pz**2 + mass**2)")
    return derived


def _names(node: Node) -> set[str]:
    return {reference.name for reference in references(node)}
