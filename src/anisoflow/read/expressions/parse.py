"""Text to a syntax tree.

Users mix Python's and ROOT's spelling in one cut, and name branches that neither language allows.
Neither ``ast`` nor ``formulate`` takes that, or can refuse what the two languages read differently.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator
from typing import NoReturn

from anisoflow.errors import InputError, suggestion
from anisoflow.read.expressions.functions import ARGUMENTS, SPELLINGS
from anisoflow.read.expressions.syntax import (
    BINDING,
    CHOICE,
    COMPARE,
    COMPARISONS,
    NOT,
    ROOT_BINDING,
    SIGN,
    Call,
    Name,
    Node,
    references,
    spell,
)
from anisoflow.toml_table import Table

MAX_LENGTH = 10_000
MAX_DEPTH = 100


_TOKEN = re.compile(
    r"""(?P<number> (?> 0[xX][0-9a-fA-F]+ | 0[bB][01]+ | (?:\d+\.?\d*|\.\d+) (?:[eE][-+]?\d+)? ) )
        (?: (?: [fF] | [uU]?[lL]{0,2} ) (?![\w.]) )
      | (?P<name> [^\W\d]\w* (?: (?:\.|::) [^\W\d]\w* )* \$? )
      | (?P<quoted> `[^`]+` )
      | (?P<symbol> \*\*|//|<<|>>|<=|>=|==|!=|&&|\|\| | [-+*/%^&|~!<>?:,()\[\]] )""",
    re.VERBOSE,
)
_KEYWORDS = {"and", "or", "not", "in", "if", "else"}
_SYNONYMS = {"&&": "and", "||": "or", "^": "**"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_CONSTANTS = {"pi": math.pi, "np.pi": math.pi, "math.pi": math.pi, "M_PI": math.pi}
_CONSTANTS |= dict.fromkeys(("True", "true", "kTRUE"), 1)
_CONSTANTS |= dict.fromkeys(("False", "false", "kFALSE"), 0)
_CONSTANT_FUNCTIONS = {
    "pi": math.pi,
    "twopi": math.tau,
    "piover2": math.pi / 2,
    "piover4": math.pi / 4,
    "degtorad": math.pi / 180,
    "radtodeg": 180 / math.pi,
}
_NAMESPACE = re.compile(r"^(?:TMath::|std::|np\.|numpy\.|math\.|ak\.)")
_ONLY_ROOT = re.compile(r"&&|\|\||!(?!=)|[$^?]|::")
_NEVER_ROOT = re.compile(
    r"//|[~`]|(?<![\w.])(?:(?:and|or|not|in|if|True|False)\b|(?:np|numpy|math|ak)\."
    r"|(?:where|mod|sum|count|any|all|pdg_mass|pdg_charge)\s*\()"
)
_BACKTICKS = "Write a branch with an unusual name between backticks, as `my branch`."
_HINTS = {"=": "Write == to compare.", '"': _BACKTICKS, "'": _BACKTICKS}


class Expression:
    """A cut or a formula, parsed and never run as Python.

    Attributes
    ----------
    text
        As it was given.
    canonical
        One spelling for all that mean the same: ``a&&b`` and ``a and b`` compare equal.
    names
        The columns and branches that it uses.
    """

    def __init__(self, text: str | float | Expression) -> None:
        if not isinstance(text, str | int | float | Expression):
            raise InputError(f"An expression must be text or a number, not {type(text).__name__}.")
        self.text: str = text.text if isinstance(text, Expression) else str(text).strip()
        self.tree = _Parser(self.text).parse()
        self.references = tuple(dict.fromkeys(references(self.tree)))
        self.names = frozenset(reference.name for reference in self.references)
        self.canonical = spell(self.tree)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The terms that "and" joins at the top level, each in its canonical spelling."""
        if isinstance(self.tree, Call) and self.tree.function == "and":
            return tuple(map(spell, self.tree.arguments))
        return (self.canonical,)

    @functools.cached_property
    def root_tree(self) -> Node | None:
        """How ``TTree::Draw`` groups the text, or None if it cannot have come from there."""
        only_root, never_root = _ONLY_ROOT.search(self.text), _NEVER_ROOT.search(self.text)
        ours = _Parser(self.text)
        ours.parse()
        if not only_root:
            return None if never_root or ours.chained else _RootParser(self.text).parse()
        # A mixture of the two spellings keeps Python's chains and lists.
        return self.tree if never_root else _RootParser(self.text).parse()

    def __str__(self) -> str:
        return self.canonical

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.canonical == other.canonical

    def __hash__(self) -> int:
        return hash(self.canonical)

    def __reduce__(self) -> tuple[type[Expression], tuple[str]]:
        return Expression, (self.text,)


class Canonical(str):
    """A canonical spelling that remembers what was typed, since warnings depend on that.

    ``among`` holds the cuts that apply with it: what they remove is no cause for a warning.
    """

    typed: str
    among: tuple[str, ...]

    @classmethod
    def of(cls, spelling: str, typed: str, among: tuple[str, ...] = ()) -> Canonical:
        canonical = cls(spelling)
        canonical.typed, canonical.among = typed, among
        return canonical


def canonical(table: Table, key: str, text: str) -> Canonical:
    """The one spelling of an expression that stands under ``key``."""
    try:
        return Canonical.of(Expression(text).canonical, text)
    except InputError as error:
        raise InputError(f"[{table.name}] {key}: {error}") from None


_from_text = functools.lru_cache(maxsize=1024)(Expression)


def parsed(expression: str | float | Expression) -> Expression:
    if isinstance(expression, str):
        return _from_text(str(expression))
    return expression if isinstance(expression, Expression) else Expression(expression)


def quote(branch: str) -> str:
    """The expression for a branch: its name, in backticks if it needs them."""
    match = _TOKEN.fullmatch(branch)
    plain = match and match["name"] and branch not in _KEYWORDS and branch not in _CONSTANTS
    return branch if plain else f"`{branch}`"


class _Parser:
    """Precedence climbing over a list of (kind, text) tokens."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.nesting = 0
        self.chained = False
        self.bracketed: list[Node] = []
        if len(text) > MAX_LENGTH:
            self.fail(f"it has {len(text)} characters, and the limit is {MAX_LENGTH}.")
        self.tokens = [*self.tokenize(), ("end", "")]

    def fail(self, reason: str) -> NoReturn:
        shown = self.text if len(self.text) <= 200 else self.text[:60] + "..."
        raise InputError(f"Cannot read the expression {shown!r}: {reason}")

    def tokenize(self) -> Iterator[tuple[str, str]]:
        position = 0
        while position < len(self.text):
            if self.text[position].isspace():
                position += 1
                continue
            match = _TOKEN.match(self.text, position)
            if match is None:
                hint = _HINTS.get(self.text[position], "Remove or correct it.")
                self.fail(f"unexpected {self.text[position : position + 8]!r}. {hint}")
            kind, position = str(match.lastgroup), match.end()
            word = _SYNONYMS.get(match[kind], match[kind])
            yield "symbol" if word in _KEYWORDS else kind, word

    def peek(self) -> str:
        kind, word = self.tokens[self.position]
        if word == "not" and self.tokens[self.position + 1][1] == "in":
            return "not in"
        return word if kind == "symbol" else ""

    def take(self, *symbols: str) -> str:
        symbol = self.peek()
        if symbol not in symbols:
            return ""
        self.position += len(symbol.split())
        return symbol

    def unexpected(self, wanted: str) -> NoReturn:
        kind, word = self.tokens[self.position]
        hint = f" {_BACKTICKS}" if kind == "name" else ""
        self.fail(
            f"expected {wanted}, but found {'the end' if kind == 'end' else repr(word)}.{hint}"
        )

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.unexpected(repr(symbol))

    def call(self, function: str, *arguments: Node, word: str = "") -> Call:
        if function in ("and", "or"):  # flat, so that a long list of runs is not deep
            arguments = tuple(
                part
                for node in arguments
                for part in (
                    node.arguments
                    if isinstance(node, Call) and node.function == function
                    else [node]
                )
            )
        depth = 1 + max((node.depth for node in arguments if isinstance(node, Call)), default=0)
        self.check_depth(depth)
        return Call(function, arguments, depth, word or function)

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep. Split it into named columns.")

    def parse(self) -> Node:
        node = self.expression()
        if self.tokens[self.position][0] != "end":
            self.unexpected("an operator, such as 'and'")
        return node

    def expression(self, floor: int = CHOICE) -> Node:
        self.nesting += 1
        self.check_depth(self.nesting)
        left = self.operand()
        while (binding := BINDING.get(symbol := self.peek(), -1)) >= floor:
            if binding == COMPARE:
                left = self.comparisons(left)
                continue
            self.take(symbol)
            if binding == CHOICE:
                middle = self.expression()
                self.expect(":" if symbol == "?" else "else")
                condition, value = (left, middle) if symbol == "?" else (middle, left)
                left = self.call("where", condition, value, self.expression())
            else:
                right = self.expression(SIGN if symbol == "**" else binding + 1)
                left = self.call(symbol, left, right)
        self.nesting -= 1
        return left

    def comparisons(self, left: Node) -> Node:
        """``a < b < c`` is ``a < b and b < c``."""
        links: list[Node] = []
        while symbol := self.take(*COMPARISONS):
            self.refuse_bare_bits(left, symbol)
            if symbol.endswith("in"):
                opening = self.take("(", "[") or self.unexpected("a list, as in (211, 321)")
                link = self.call("in", left, *self.arguments(")" if opening == "(" else "]"))
                links.append(link if symbol == "in" else self.call("not", link))
                if self.peek() in BINDING and BINDING[self.peek()] >= COMPARE:
                    self.unexpected("'and' or 'or' after the list")
                break
            if links and isinstance(left, Call) and left.depth > 10:
                # The middle term appears twice, so nested chains would grow exponentially.
                self.fail("the middle of a chained comparison is nested too deeply. Use 'and'.")
            right = self.expression(COMPARE + 1)
            self.refuse_bare_bits(right, symbol)
            links.append(self.binary(symbol, left, right))
            left = right
        self.chained |= len(links) > 1
        return links[0] if len(links) == 1 else self.call("and", *links)

    def binary(self, symbol: str, left: Node, right: Node) -> Node:
        if symbol in COMPARISONS and not any(references(left)) and any(references(right)):
            return self.call(_MIRRORED.get(symbol, symbol), right, left)  # 0.2 < pt is pt > 0.2
        return self.call(symbol, left, right)

    def refuse_bare_bits(self, node: Node, comparison: str) -> None:
        if not isinstance(node, Call) or node.function not in ("&", "|"):
            return
        if not any(node is bracketed for bracketed in self.bracketed):
            self.fail(
                f"Python and ROOT disagree on {node.function!r} next to {comparison!r}. Join "
                "conditions with 'and' and 'or', or add parentheses, as in (flags & 4) == 4."
            )

    def arguments(self, closing: str) -> list[Node]:
        nodes: list[Node] = []
        while not self.take(closing):
            nodes.append(self.expression())
            if not self.take(",") and self.peek() != closing:
                self.unexpected(repr(closing))
        return nodes

    def operand(self) -> Node:
        if symbol := self.take("not", "!", "-", "+", "~"):
            node = self.expression(NOT if symbol == "not" else SIGN)
            function = {"!": "not", "-": "negative"}.get(symbol, symbol)
            return node if symbol == "+" else self.call(function, node)
        if self.take("("):
            self.bracketed.append(node := self.expression())
            self.expect(")")
            return node
        kind, word = self.tokens[self.position]
        if kind in ("symbol", "end"):
            self.unexpected("a name or a number")
        self.position += 1
        if kind == "number":
            return self.number(word)
        if kind == "name" and self.take("("):
            return self.function(word, self.arguments(")"))
        if word in _CONSTANTS:
            return _CONSTANTS[word]
        return Name(word.strip("`"), self.indices(), kind == "quoted")

    def number(self, word: str) -> int | float:
        value: int | float
        if word[:2].lower() in ("0x", "0b"):
            value = int(word, 0)
        else:
            value = int(word) if word.isdecimal() and len(word) <= 20 else float(word)
        if value >= (2**64 if isinstance(value, int) else math.inf):
            self.fail(f"the number {word[:30]} is too large.")
        return value

    def indices(self) -> tuple[int, ...]:
        indices = []
        while self.take("["):
            if self.take("]"):  # ROOT's "every track", as in p[][0]
                continue
            word = self.tokens[self.position][1]
            if not word.isdecimal() or len(word) > 9:
                self.unexpected("a whole number from 0 between [ and ]")
            indices.append(int(word))
            self.position += 1
            self.expect("]")
        return tuple(indices)

    def function(self, word: str, arguments: list[Node]) -> Node:
        name = _NAMESPACE.sub("", word).lower()
        name = SPELLINGS.get(name, name)
        if name in _CONSTANT_FUNCTIONS and not arguments:
            return _CONSTANT_FUNCTIONS[name]
        if name not in ARGUMENTS:
            known = [function for function in ARGUMENTS if function.isidentifier()]
            hint = suggestion(name, known) or f" The functions are {', '.join(sorted(known))}."
            self.fail(f"there is no function {word!r}.{hint}")
        if len(arguments) not in ARGUMENTS[name]:
            wanted = " or ".join(map(str, ARGUMENTS[name]))
            self.fail(f"{word} takes {wanted} argument(s), not {len(arguments)}.")
        return self.call(name, *arguments, word=word)


class _RootParser(_Parser):
    """The grouping of ``TTree::Draw``, for a text that the other parser has accepted."""

    def expression(self, floor: int = CHOICE) -> Node:
        left = self.operand()
        while (binding := ROOT_BINDING.get(symbol := self.peek(), -1)) >= floor:
            self.take(symbol)
            if symbol == "?":
                value = self.expression()
                self.expect(":")
                left = self.call("where", left, value, self.expression())
            else:
                from_right = symbol in ("%", "<<", ">>", *COMPARISONS)
                left = self.binary(symbol, left, self.expression(binding + (not from_right)))
        return left

    def operand(self) -> Node:
        if self.take("!"):
            return self.call("not", self.operand())
        in_exponent = self.tokens[self.position - 1][1] == "**"
        if sign := self.take("-", "+"):
            node = self.operand() if in_exponent else self.expression(ROOT_BINDING["**"])
            return node if sign == "+" else self.call("negative", node)
        return super().operand()
