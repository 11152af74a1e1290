"""The text form of expressions, constraints and sets. Nothing here is passed to `eval`.

Operators bind as in Python, from weakest to strongest: comparisons, `|`, `&`, `+ -`, `* /`, the
signs `- + ~`, and `**`. Text in quotes is a page's name, or a file's where a table is due.
"""

import inspect
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pr_models.errors import InputError, one_of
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
#: The precedence of each binary operator: a higher one binds more tightly.
_PRECEDENCE = {"<=": 1, ">=": 1, "==": 1, "|": 2, "&": 3, "+": 4, "-": 4, "*": 5, "/": 5}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "|": operator.or_,
    "&": operator.and_,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_HINTS = {
    "=": "write ==",
    "<": "write <=",
    ">": "write >=",
    "^": "write ** for a power",
    ",": "decimals take a point",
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


def _token(match: re.Match[str]) -> _Token:
    kind = str(match.lastgroup)
    text = match[kind].translate(_TYPOGRAPHY) if kind == "sign" else match[kind]
    return _Token(kind, text, match.start(kind))


class _Parser:
    """Precedence climbing. Each value is built as soon as it has been parsed."""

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
        tokens = list(map(_token, _TOKEN.finditer(self.text)))
        self.tokens = [_Token("end", "", len(self.text)), *reversed(tokens)]

    def parse(self) -> Any:
        value = self.binary(0)
        if self.next.kind != "end":
            raise self.error(_HINTS.get(self.next.text, "an operator is due here"))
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
        while self.next.kind == "sign" and _PRECEDENCE.get(self.next.text, 0) > above:
            sign = self.tokens.pop().text
            left = self.combine(sign, left, self.binary(_PRECEDENCE[sign]))
        return left

    def combine(self, sign: str, left: Any, right: Any) -> Any:
        if isinstance(left, Constraint) or isinstance(right, Constraint):
            raise self.error("one comparison is allowed, so write a <= b <= c as two constraints")
        if sign in "|&" or (sign == "-" and isinstance(left, PageSet | str | list)):
            return _OPERATORS[sign](self.as_set(left), self.as_set(right))
        return _OPERATORS[sign](self.as_quantity(left), self.as_quantity(right))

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
            value = self.primary()
            if self.takes("**"):
                exponent = self.as_quantity(self.unary())
                if exponent.terms:
                    raise self.error("the only power is 2")
                value = self.as_quantity(value) ** exponent.constant
        self.depth -= 1
        return value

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
        return self.scope.names[one_of("set", name, ["all", *self.scope.names])]

    def call(self, name: str) -> Any:
        function, converters = _ATOMS[one_of("function", name, _ATOMS)]
        items = self.items(")")
        given = [i for i in items if type(i) is not tuple]
        named = [i for i in items if type(i) is tuple]
        signature = inspect.signature(function)
        try:
            signature.bind(*given, **dict(named))
        except TypeError as error:
            usage = f"{name}({', '.join(signature.parameters)})"
            raise InputError(f"{usage} is called wrongly: {error}.") from None
        arguments = [convert(self, item) for convert, item in zip(converters, given, strict=False)]
        tables = {k: self.as_table(v) for k, v in named if k in ("table", "reference", "cost")}
        arguments += map(self.list_as_set, given[len(converters) :])
        return function(*arguments, **{k: self.list_as_set(v) for k, v in named} | tables)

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
        if not all(isinstance(item, str) for item in value):
            raise self.error("a list holds names of pages in quotes")
        return self.scope.graph.pages(value)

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


_SET = _Parser.as_set
#: The function of each atom, and the conversions of its first arguments.
_ATOMS: dict[str, tuple[Callable[..., Any], list[Callable[[_Parser, Any], Any]]]] = {
    "rank": (expressions.rank, [_SET]),
    "ranks": (expressions.ranks, [_SET]),
    "flows": (expressions.flows, [_SET, _SET]),
    "sum": (expressions.sum, [_Parser.as_quantity]),
    "max": (expressions.max, []),
    "abs": (operator.abs, [_Parser.as_quantity]),
    "flow": (expressions.flow, [_SET, _SET]),
    "clicks": (expressions.clicks, [_SET, _SET]),
    "reward": (expressions.reward, [_Parser.as_table]),
    "visits": (expressions.visits, [_Parser.as_set_or_table]),
    "current": (expressions.current, [_Parser.as_quantity]),
    "links": (counting.links, [_SET, _SET]),
    "added": (counting.added, [_SET, _SET]),
    "removed": (counting.removed, [_SET, _SET]),
    "chosen": (counting.chosen, [_Parser.as_choices]),
    "reaches": (counting.reaches, [_SET, _SET]),
    "entropy": (concave.entropy, [_SET, _Parser.as_table]),
    "min": (concave.min, []),
    "log": (concave.log, [_Parser.as_quantity]),
    "moved": (concave.moved, []),
    "share": (expressions.share, [_Parser.as_set_or_table]),
}
