"""The syntax tree of an expression, the precedence of its operators, and its one spelling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

# From the loosest binding to the tightest.
CHOICE, OR, AND, NOT, COMPARE, BIT_OR, BIT_AND, SHIFT, SUM, PRODUCT, SIGN, POWER = range(12)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=", "in", "not in")
BINDING = {
    **dict.fromkeys(("?", "if"), CHOICE),
    "or": OR,
    "and": AND,
    "|": BIT_OR,
    "&": BIT_AND,
    "**": POWER,
    **dict.fromkeys(COMPARISONS, COMPARE),
    **dict.fromkeys(("<<", ">>"), SHIFT),
    **dict.fromkeys(("+", "-"), SUM),
    **dict.fromkeys(("*", "/", "//", "%"), PRODUCT),
}
# TTree::Draw gives each operator a level of its own: a % b * c is a % (b * c) there.
ROOT_BINDING = {
    symbol: level
    for level, symbols in enumerate(
        (
            "?",
            "or",
            "and",
            "|",
            "&",
            "<",
            ">",
            "<=",
            ">=",
            "==",
            "!=",
            "+ -",
            "%",
            ">>",
            "<<",
            "* /",
            "**",
        )
    )
    for symbol in symbols.split()
}


@dataclass(frozen=True)
class Name:
    """A column or a branch, with the components picked from it. Quoted, it is always a branch."""

    name: str
    indices: tuple[int, ...] = ()
    quoted: bool = False


@dataclass(frozen=True)
class Call:
    """An operator or a function, with its arguments, and the word that was typed for it."""

    function: str
    arguments: tuple[Node, ...]
    depth: int
    word: str = field(default="", compare=False)


Node = int | float | Name | Call


def is_condition(node: Node) -> bool:
    return isinstance(node, Call) and node.function in (*COMPARISONS, "and", "or", "not")


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)


def references(node: Node) -> Iterator[Name]:
    return (part for part in walk(node) if isinstance(part, Name))


def spell(node: Node, outer: int = CHOICE) -> str:
    """Python's spelling of a node, in parentheses if it binds less tightly than ``outer``."""
    if isinstance(node, Name):
        name = f"`{node.name}`" if node.quoted else node.name
        return name + "".join(f"[{index}]" for index in node.indices)
    if not isinstance(node, Call):
        return repr(int(node) if float(node).is_integer() and node < 2**53 else node)
    function, arguments = node.function, node.arguments
    if function == "in":
        options = ", ".join(spell(option) for option in arguments[1:])
        binding, text = COMPARE, f"{spell(arguments[0], SHIFT)} in ({options})"
    elif function == "not":
        binding, text = NOT, f"not {spell(arguments[0], SIGN)}"
    elif function in ("negative", "~"):
        binding, text = SIGN, ("~" if function == "~" else "-") + spell(arguments[0], SIGN)
    elif function in BINDING:
        binding = BINDING[function]
        right = SHIFT if binding == COMPARE else binding + 1
        left = right if binding in (COMPARE, POWER) else binding
        rest = (spell(argument, right) for argument in arguments[1:])
        text = f" {function} ".join([spell(arguments[0], left), *rest])
    else:
        return f"{function}({', '.join(spell(argument) for argument in arguments)})"
    return f"({text})" if binding < outer else text
