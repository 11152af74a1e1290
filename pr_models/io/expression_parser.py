"""The text form of expressions, constraints and sets. Nothing here is passed to `eval`.

Operators bind as in Python, from weakest to strongest: comparisons, `|`, `&`, `+ -`, `* /`, the
signs `- + ~`, and `**`. Text in quotes is a page's name, or a file's where a table is due.
"""

from __future__ import annotations

import inspect
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pr_models.errors import InputError, did_you_mean
from pr_models.files.named import Named
from pr_models.io.inputs import Inputs
from pr_models.language import concave, counting, expressions
from pr_models.language.expressions import Constraint, Expression, as_expression, table_atom
from pr_models.web.graph import Graph, places_of
from pr_models.web.sets import PageSet

MAX_DEPTH = 50
MAX_LENGTH = 200_000

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)
    |(?P<text>"[^"]*"|'[^']*')|(?P<sign><=|>=|==|\*\*|\S))""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*"})
_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "<=": (1, operator.le),
    ">=": (1, operator.ge),
    "==": (1, operator.eq),
    "|": (2, operator.or_),
    "&": (3, operator.and_),
    "+": (4, operator.add),
    "-": (4, operator.sub),
    "*": (5, operator.mul),
    "/": (5, operator.truediv),
}
#: Each word, and what its arguments are: s for a set, e for an expression, t for a table, v for a
#: set or a table, and c for choices.
_WORDS: dict[str, tuple[Callable[..., Any], str]] = {
    "rank": (expressions.rank, "s"),
    "ranks": (expressions.ranks, "s"),
    "flows": (expressions.flows, "ss"),
    "sum": (expressions.sum, "e"),
    "max": (expressions.max, ""),
    "abs": (operator.abs, "e"),
    "flow": (expressions.flow, "ss"),
    "clicks": (expressions.clicks, "ss"),
    "reward": (expressions.reward, "t"),
    "current": (expressions.current, "e"),
    "links": (counting.links, "ss"),
    "added": (counting.added, "ss"),
    "removed": (counting.removed, "ss"),
    "chosen": (counting.chosen, "c"),
    "reaches": (counting.reaches, "ss"),
    "entropy": (concave.entropy, "st"),
    "min": (concave.min, ""),
    "log": (concave.log, "e"),
    "moved": (concave.moved, ""),
    "share": (expressions.share, "v"),
}


class Scope(NamedTuple):
    """What names mean: sets and tables, and the files that paths lead to."""

    graph: Graph
    names: Mapping[str, PageSet | Named]
    inputs: Inputs


def parse_expression(text: Any, scope: Scope) -> Expression:
    parser = _Parser(text, scope)
    value = parser.parse()
    if isinstance(value, Constraint):
        raise InputError(f'"{text}" is a constraint, where a quantity is due: drop the comparison.')
    return parser.as_quantity(value)


def parse_constraint(text: Any, scope: Scope) -> Constraint:
    value = _Parser(text, scope).parse()
    if not isinstance(value, Constraint):
        raise InputError(f'"{text}" is no constraint: compare two sides with <=, >= or ==.')
    return value


def parse_set(text: Any, scope: Scope) -> PageSet:
    if isinstance(text, str) and isinstance(scope.names.get(text), PageSet):
        return scope.names[text]  # type: ignore[return-value]
    if isinstance(text, str) and text in places_of(scope.graph) and text != "all":
        raise InputError(f'"{text}" is a page, not a set: write ["{text}"].')
    parser = _Parser(text, scope)
    return parser.as_set(parser.parse())


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


class _Parser:
    def __init__(self, text: Any, scope: Scope) -> None:
        if not isinstance(text, str):
            raise InputError(f'{text!r} is not text: write it in quotes, like "rank(site)".')
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
                "Put long sums in a reward table."
            )
        self.text = text.rstrip()
        self.scope = scope
        self.depth = 0
        found = [(str(m.lastgroup), m) for m in _TOKEN.finditer(self.text)]
        tokens = [_Token(kind, match[kind], match.start(kind)) for kind, match in found]
        tokens = [
            t._replace(text=t.text.translate(_TYPOGRAPHY)) if t.kind == "sign" else t
            for t in tokens
        ]
        self.tokens = [_Token("end", "", len(self.text)), *reversed(tokens)]

    def parse(self) -> Any:
        value = self.binary(0)
        if self.next.kind != "end":
            hints = {
                "=": "write ==",
                "<": "write <=",
                ">": "write >=",
                "^": "write ** for a power",
                ",": "decimals take a point",
            }
            raise self.error(hints.get(self.next.text, "an operator is due here"))
        return value

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def takes(self, sign: str) -> bool:
        """Consume the next token if it is this sign, and say whether it was."""
        if self.next.kind != "sign" or self.next.text != sign:
            return False
        self.tokens.pop()
        return True

    def error(self, cause: str) -> InputError:
        at = self.next.at
        where = f'at "{self.text[at : at + 20]}"' if at < len(self.text) else "at the end"
        return InputError(f'"{self.text[:200]}" is malformed {where}: {cause}.')

    def binary(self, above: int) -> Any:
        """Parse operands joined by operators whose precedence is higher than `above`."""
        left = self.unary()
        while self.next.kind == "sign" and _BINARY.get(self.next.text, (0,))[0] > above:
            sign = self.tokens.pop().text
            left = self.combine(sign, left, self.binary(_BINARY[sign][0]))
        return left

    def combine(self, sign: str, left: Any, right: Any) -> Any:
        if isinstance(left, Constraint) or isinstance(right, Constraint):
            raise self.error("one comparison is allowed, so write a <= b <= c as two constraints")
        if sign in "|&" or (sign == "-" and isinstance(left, PageSet | str | list)):
            return _BINARY[sign][1](self.as_set(left), self.as_set(right))
        return _BINARY[sign][1](self.as_quantity(left), self.as_quantity(right))

    def unary(self) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep, so name some parts as sets")
        if self.takes("~"):
            value: Any = ~self.as_set(self.unary())
        elif self.takes("-"):
            value = -self.as_quantity(self.unary())
        elif self.takes("+"):
            value = self.as_quantity(self.unary())
        else:
            value = self.power(self.primary())
        self.depth -= 1
        return value

    def power(self, base: Any) -> Any:
        if not self.takes("**"):
            return base
        exponent = self.as_quantity(self.unary())
        if exponent.terms:
            raise self.error("the only power is 2")
        return self.as_quantity(base) ** exponent.constant

    def primary(self) -> Any:
        if self.takes("("):
            value = self.binary(0)
            if not self.takes(")"):
                raise self.error('")" is due')
            return value
        if self.takes("["):
            return self.items("]")
        if self.next.kind not in ("number", "text", "name"):
            raise self.error("a number, a name or a bracket is due")
        kind, text, _ = self.tokens.pop()
        if kind == "name":
            return self.call(text) if self.takes("(") else self.lookup(text)
        return text[1:-1] if kind == "text" else as_expression(float(text))

    def items(self, closing: str) -> list[Any]:
        """The values up to a closing bracket; `name = value` comes as a pair."""
        found: list[Any] = []
        while not self.takes(closing):
            if found and not self.takes(","):
                raise self.error(f'"," or "{closing}" is due')
            if self.next.kind == "name" and self.tokens[-2].text == "=":
                name = self.tokens.pop().text
                self.tokens.pop()  # the "="
                found.append((name, self.binary(0)))
            else:
                found.append(self.binary(0))
        return found

    def lookup(self, name: str) -> Any:
        if name == "all":
            return self.scope.graph.pages()
        if name in ("current", "uniform") and name not in self.scope.names:
            return name
        if name not in self.scope.names:
            known = ["all", *self.scope.names]
            raise InputError(f'unknown set "{name}". {did_you_mean(name, known)}')
        return self.scope.names[name]

    def call(self, name: str) -> Any:
        if name not in _WORDS:
            raise InputError(f'unknown function "{name}". {did_you_mean(name, _WORDS)}')
        function, kinds = _WORDS[name]
        items = self.items(")")
        given = [i for i in items if type(i) is not tuple]
        named = [i for i in items if type(i) is tuple]
        signature = inspect.signature(function)
        try:
            signature.bind(*given, **dict(named))
        except TypeError as error:
            usage = f"{name}({', '.join(signature.parameters)})"
            raise InputError(f"{usage} is called wrongly: {error}.") from None
        convert = {
            "s": self.as_set,
            "e": self.as_quantity,
            "t": self.as_table,
            "v": self.as_set_or_table,
            "c": self.as_choices,
        }
        given[: len(kinds)] = [convert[k](item) for k, item in zip(kinds, given, strict=False)]
        tables = {k: self.as_table(v) for k, v in named if k in ("table", "reference", "cost")}
        given[len(kinds) :] = map(self.list_as_set, given[len(kinds) :])
        return function(*given, **{k: self.list_as_set(v) for k, v in named} | tables)

    def as_quantity(self, value: Any) -> Expression:
        if isinstance(value, str):
            raise InputError(
                f'"{value}" is no expression and no number. For a page, write rank("{value}"); '
                "for a file of values, give it a name under [tables]."
            )
        if isinstance(value, Named):
            names = (name for name, known in self.scope.names.items() if known is value)
            return table_atom(value, next(names))
        return as_expression(self.list_as_set(value))

    def list_as_set(self, value: Any) -> Any:
        """A list holds pages, except in `chosen`."""
        if not isinstance(value, list):
            return value
        return self.scope.graph.pages([self.page_name(item) for item in value])

    def as_choices(self, value: Any) -> Any:
        if isinstance(value, Expression):
            raise self.error("names of choices in quotes, a set or a name from [tables] is due")
        return value

    def as_set(self, value: Any) -> PageSet:
        value = self.list_as_set(value)
        if isinstance(value, str):
            return self.scope.graph.pages([value])
        if not isinstance(value, PageSet):
            raise InputError(
                f'"{self.text[:200]}": a set is due, like site, ~site or a page\'s name in quotes.'
            )
        return value

    def as_set_or_table(self, value: Any) -> PageSet | Named:
        return value if isinstance(value, Named) else self.as_set(value)

    def as_table(self, value: Any) -> Any:
        if isinstance(value, str) and value in ("current", "uniform"):
            return value
        if not isinstance(value, str | Named):
            raise self.error("a file's name in quotes, or a name from [tables], is due")
        return self.scope.inputs.table(value) if isinstance(value, str) else value

    def page_name(self, value: Any) -> str:
        if not isinstance(value, str):
            raise self.error("a list holds names of pages in quotes")
        return value
