"""The controls: the decision variables of a problem, with their local constraints."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar, get_args

from pr_models.errors import InputError, count, number, within
from pr_models.language.expressions import Constraint
from pr_models.language.link_weights import check_weight, own_weights, with_weights, without_weights
from pr_models.numerics.arrays import Array, csr
from pr_models.web.graph import Graph
from pr_models.web.sets import Pages, settled
from pr_models.web.values import as_table, is_per_link

#: Pages that links may lead to, or the links themselves as `(source, target)` pairs.
Targets: TypeAlias = Pages | Iterable[tuple[Any, Any]]

#: An integer, a table of pages and integers, or None for no limit.
Limit: TypeAlias = Any

LIMITS = ("min_links", "max_links", "max_added", "max_removed", "max_changed")
#: As `min_links` or `max_links`: the number of links that each page has now.
CURRENT = "current"

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Links:
    """Add and remove links on these pages: the paper's discrete problem, with a binary per link.

    Links to `add` may be added, and existing links to `remove` may be removed: these are the
    optional links. The other existing links are obligatory. A new self-link needs `self_links`.

    A link keeps its weight. A new one weighs `weight`, unless `add` gives it a weight of its own,
    as a mapping `{(source, target): weight}` or as `(source, target, weight)` triples.

    The limits hold for each page. Each is a number, or a table of pages that leaves the others
    unlimited. `max_changed` counts added and removed links together. `min_links` and `max_links`
    may be "current", and both together mean rewiring.

    With `undirected`, a link and its reverse are one choice: `pages` holds one end, and `add` or
    `remove` the other.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> control = pr.Links(["3", "4"], add="all", max_added=1)
        >>> pr.solve(pr.Problem(web, [control], maximize=pr.rank("1"))).changes
        2 links to add
    """

    kind: ClassVar[str] = "links"
    pages: Pages
    _: KW_ONLY
    add: Targets = ()
    remove: Targets = ()
    min_links: Limit = 0
    max_links: Limit = None
    max_added: Limit = None
    max_removed: Limit = None
    max_changed: Limit = None
    self_links: bool = False
    undirected: bool = False
    weight: float = 1.0

    def __post_init__(self) -> None:
        normalise(self, with_weights, "add")
        normalise(self, without_weights, "pages", "remove")
        check_weight(self.weight, [self.add])
        _check_flags(self, "self_links", "undirected")
        for name in LIMITS:
            object.__setattr__(self, name, _normalised_limit(name, getattr(self, name)))


class Choice(NamedTuple):
    add: tuple[tuple[str, str], ...]
    remove: tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Choices:
    """Named sets of changes. Each set is one binary decision: all its changes are made, or none.

    Give a mapping, or the path of a table with the columns choice, source, target and action.
    Choices may share pages with each other and with `Links`, but no link. A page's limits under
    `Links` count the links of choices too.

    New links get their weights as under `Links`. A choice may also have a `weight` of its own, and
    a table a column of that name.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> deals = pr.Choices({
        ...     "swap": dict(add=[("1", "9"), ("9", "1")]),
        ...     "banner": dict(add=[("6", "1"), ("7", "1")]),
        ... })
        >>> problem = pr.Problem(web, deals, maximize=pr.rank("1"), constraints=[pr.chosen() <= 1])
        >>> pr.solve(problem).chosen
        ('swap',)
    """

    kind: ClassVar[str] = "choices"
    choices: Any
    _: KW_ONLY
    weight: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.choices, str | Path):
            from pr_models.files.lists import as_choices, read_choices

            object.__setattr__(self, "choices", as_choices(read_choices(self.choices)))
        if not isinstance(self.choices, Mapping) or not self.choices:
            raise InputError('give choices like {"deal": dict(add=[("a", "b")], remove=[])}.')
        choices = {}
        for name, given in self.choices.items():
            with within(f'choice "{name}"'):
                if str(name) in choices:
                    raise InputError("two choices have that name: rename one.")
                choices[str(name)] = _normalised_choice(given)
        object.__setattr__(self, "choices", choices)
        check_weight(self.weight, [choice.add for choice in choices.values()])


@dataclass(frozen=True, eq=False)
class Menu:
    """Links that these pages share: one choice for each target, named by it.

    If a target in `add` is chosen, every one of the pages links to it, except that target itself.
    If one in `remove` is, none does. A new link weighs `weight`; or `add` is a mapping from each
    target to the weight of its links.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> menu = pr.Menu(["6", "7", "9"], add=["1", "2", "3"])
        >>> problem = pr.Problem(web, menu, maximize=pr.rank("1"), constraints=[pr.chosen() <= 1])
        >>> pr.solve(problem).chosen
        ('1',)
    """

    kind: ClassVar[str] = "menu"
    pages: Pages
    _: KW_ONLY
    add: Pages = ()
    remove: Pages = ()
    weight: float = 1.0

    def __post_init__(self) -> None:
        normalise(self, partial(with_weights, by_target=True), "add")
        normalise(self, without_weights, "pages", "remove")
        check_weight(self.weight, [self.add])
        for targets in (self.add, self.remove):
            if targets != () and lists_links(targets):
                raise InputError("a menu's entries are pages: for single links, use Choices.")
        if self.add == () and self.remove == ():
            raise InputError("a menu needs pages that it may link to: give add or remove.")


@dataclass(frozen=True, eq=False)
class Weights:
    """Choose the transition probabilities, or shares, of these pages: the continuous problem.

    A page keeps `1 − freedom` of each present share, which is the paper's skeleton constraint. The
    rest may go to its existing links and to `add`; on a dangling page, also to the jump.

    Args:
        min_share: a lower bound on the share of each existing link, or a table of bounds by link.
        max_share: an upper bound on the share of each link, or a table of bounds by link.
        where: local constraints on each page's transition row: linear ones on `share(…)` and
            tables of pages, and upper bounds on `moved(…)`.
        self_links: whether a page may get a link to itself.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> control = pr.Weights("2", freedom=0.5)  # its two links have the shares 0.5 and 0.5
        >>> solution = pr.solve(pr.Problem(web, [control], maximize=pr.rank("1")))
        >>> [(change.target, change.share) for change in solution.changes]
        [('1', 0.75), ('3', 0.25)]
    """

    kind: ClassVar[str] = "weights"
    pages: Pages
    _: KW_ONLY
    freedom: float = 1.0
    add: Targets = ()
    min_share: Any = 0.0
    max_share: Any = 1.0
    where: Sequence[Constraint] = ()
    self_links: bool = False

    def __post_init__(self) -> None:
        normalise(self, without_weights, "pages", "add")
        _check_flags(self, "self_links")
        _normalise_shares(self)
        where = tuple(self.where) if isinstance(self.where, list | tuple) else (self.where,)
        for item in where:
            if not isinstance(item, Constraint):
                raise InputError(f"where holds {item!r}: give constraints like share(ads) <= 0.1.")
        object.__setattr__(self, "where", where)


@dataclass(frozen=True, eq=False)
class Teleport:
    """Choose the teleportation vector. It can be combined with controls on any pages.

    It keeps `1 − freedom` of its present value, and the rest goes to `pages`. Surfers on dangling
    pages follow it, unless the problem gives `dangling`.

    Args:
        min_share: a lower bound on the share of each of the pages, or a table of bounds by page.
        max_share: likewise an upper bound.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> problem = pr.Problem(web, [pr.Teleport(freedom=0.1)], maximize=pr.rank("1"))
        >>> pr.solve(problem).teleport.round(3)
        array([0.2, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1])
    """

    kind: ClassVar[str] = "teleport"
    pages: Pages = "all"
    freedom: float = 1.0
    _: KW_ONLY
    min_share: Any = 0.0
    max_share: Any = 1.0

    def __post_init__(self) -> None:
        normalise(self, settled, "pages")
        _normalise_shares(self)


Control: TypeAlias = Links | Weights | Teleport | Choices | Menu
#: Each control under its name in a problem file.
CONTROLS: dict[str, Any] = {control.kind: control for control in get_args(Control)}


def handler_for(control: Any, handlers: Mapping[str, T], back_end: str) -> T:
    """A back end's handler for this kind of control. A kind that it does not list is refused."""
    if not isinstance(control, Control):
        names = ", ".join(known.__name__ for known in CONTROLS.values())
        raise InputError(f"{control!r} is not a control: give one of {names}.")
    if control.kind not in handlers:
        raise InputError(f"{back_end} cannot take a {control.kind} control: leave it out.")
    return handlers[control.kind]


class Reason(NamedTuple):
    """The `anchor` is the phrase on the source page that could carry the link. It begins at the
    character `at` of its `sentence`."""

    why: str
    anchor: str | None = None
    sentence: str | None = None
    at: int = 0

    def around_anchor(self) -> tuple[str, str]:
        """The sentence before the anchor and after it; nothing if it does not hold the anchor."""
        sentence, anchor = self.sentence or "", self.anchor or ""
        at = self.at if sentence.startswith(anchor, self.at) else sentence.find(anchor)
        return ("", "") if at < 0 else (sentence[:at], sentence[at + len(anchor) :])


class Candidates(tuple[tuple[str, str], ...]):
    """Links for `add` that a recipe chose from related pages, each for a reason.

    `lacks` says why a target has none.
    """

    reasons: Mapping[tuple[str, str], Reason]
    lacks: Mapping[str, str]

    @classmethod
    def of(
        cls, reasons: Mapping[tuple[str, str], Reason], lacks: Mapping[str, str] | None = None
    ) -> Candidates:
        links = cls(reasons)
        links.reasons = reasons
        links.lacks = lacks or {}
        return links


def are_related(controls: Iterable[Control]) -> bool:
    return bool(_candidates(controls))


def reasons_of(controls: Iterable[Control]) -> dict[tuple[str, str], Reason]:
    return {link: why for offer in _candidates(controls) for link, why in offer.reasons.items()}


def lacks_of(controls: Iterable[Control]) -> dict[str, str]:
    return {page: why for offer in _candidates(controls) for page, why in offer.lacks.items()}


def _candidates(controls: Iterable[Control]) -> list[Candidates]:
    offers = (getattr(control, "add", None) for control in controls)
    return [offer for offer in offers if isinstance(offer, Candidates)]


def lists_links(targets: Targets) -> bool:
    """Whether the targets are `(source, target)` pairs, as opposed to a set of pages."""
    return isinstance(targets, tuple) and all(isinstance(t, tuple | list) for t in targets)


def link_ends(graph: Graph, links: Any) -> tuple[Array, Array]:
    """The indices of the sources and of the targets of `(source, target)` pairs."""
    return graph.indices(link[0] for link in links), graph.indices(link[1] for link in links)


def link_list(graph: Graph, links: Any) -> tuple[Array, Array]:
    """The distinct `(source, target)` pairs, in order."""
    for link in links:
        if len(link) != 2:
            raise InputError(f"{link!r} is no link: give (source, target).")
    return csr(1, *link_ends(graph, links), (len(graph),) * 2).nonzero()


def normalise(record: Any, convert: Callable[[Any], Any], *names: str) -> None:
    """Convert these fields of a frozen record that is being made."""
    for name in names:
        with within(name):
            object.__setattr__(record, name, convert(getattr(record, name)))


def _check_flags(control: Control, *names: str) -> None:
    for name in names:
        if not isinstance(getattr(control, name), bool):
            raise InputError(f"{name} is {getattr(control, name)!r}: give true or false.")


def _normalised_limit(name: str, given: Limit) -> Limit:
    if isinstance(given, str) and given == CURRENT:
        if name not in ("min_links", "max_links"):
            raise InputError(f'only min_links and max_links can be "{CURRENT}": give a number.')
    elif isinstance(given, Real):
        count(name, given)
    elif given is not None:
        with within(name):
            given = as_table(given)
            if is_per_link(given):
                raise InputError("these values are for links: give one for each page.")
    return given


def _normalised_choice(given: Any) -> Choice:
    parts = given._asdict() if isinstance(given, Choice) else given
    if not isinstance(parts, Mapping) or not set(parts) <= {*Choice._fields, "weight"}:
        raise InputError(f"it is {given!r}: give dict(add=[…], remove=[…]).")
    add, remove = with_weights(parts.get("add")), without_weights(parts.get("remove"))
    links, own = _distinct_links("add", add), own_weights(add)
    if "weight" in parts:
        check_weight(parts["weight"], [add])
        add = with_weights([(*link, own.get(link, parts["weight"])) for link in links])
    return Choice(add if own_weights(add) else links, _distinct_links("remove", remove))


def _distinct_links(action: str, links: Any) -> tuple[tuple[str, str], ...]:
    if not lists_links(links) or any(len(link) != 2 for link in links):
        raise InputError(f"{action} must list links as (source, target) pairs.")
    return tuple(dict.fromkeys((str(source), str(target)) for source, target in links))


def _normalise_shares(control: Weights | Teleport) -> None:
    number("freedom", control.freedom, 0, 1)
    for name in ("min_share", "max_share"):
        given = getattr(control, name)
        if isinstance(given, Real):
            number(name, given, 0, 1)
        else:
            normalise(control, as_table, name)
