"""The atoms that count links and choices, or add up their costs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, one_of, within
from pr_models.files.named import Named
from pr_models.language.expressions import Constraint, Expression, of_atom, of_sets
from pr_models.web.sets import Pages, label_of, settled
from pr_models.web.values import as_table


def links(sources: Pages, targets: Pages, *, cost: Any = None, by: str | None = None) -> Expression:
    """The number of links from the sources to the targets.

    Args:
        cost: a table of links, or of their source pages. The result is then the total cost.
        by: "source" or "target", for a vector with an entry for each of those pages.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> pr.evaluate(web, pr.links("all", "1"))
        2.0
        >>> pr.evaluate(web, pr.links("all", ["1", "2"], by="target"))["1"]
        2.0
    """
    return _of_links("links", sources, targets, cost, by)


def added(sources: Pages, targets: Pages, *, cost: Any = None, by: str | None = None) -> Expression:
    """The number of new links from the sources to the targets. The options are as for `links`.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> pr.solve(nine.replace(constraints=[pr.added("all", "all") <= 2])).changes
        2 links to add
        >>> spent = pr.added("all", "all", cost={"1": 9, "2": 9, "3": 4, "4": 9})
        >>> pr.solve(nine.replace(constraints=[spent <= 5])).changes[0].source
        '3'
    """
    return _of_links("added", sources, targets, cost, by)


def removed(
    sources: Pages, targets: Pages, *, cost: Any = None, by: str | None = None
) -> Expression:
    """The number of removed links from the sources to the targets, with the options of `links`.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> control = pr.Links("all", remove="all")
        >>> budget = pr.removed("all", "all") <= 1
        >>> pr.solve(nine.replace(controls=[control], constraints=[budget])).changes
        1 link to remove
    """
    return _of_links("removed", sources, targets, cost, by)


def chosen(which: Any = None) -> Expression:
    """The number of choices made: of `Choices`, of a `Menu`, or undirected edges.

    Args:
        which: the names of the choices to count, where an edge's name is its pair of pages. Or a
            table with a cost for every choice, as a mapping or a file's `Path`, for the total cost.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> menu = pr.Menu(["6", "7", "9"], add=["1", "2", "3"])
        >>> problem = pr.Problem(web, menu, maximize=pr.rank("3"), constraints=[pr.chosen() <= 1])
        >>> pr.solve(problem).chosen
        ('3',)
    """
    if which is None:
        return of_atom("chosen", None, text="chosen()")
    if isinstance(which, Named | Path) or hasattr(which, "items"):
        with within("chosen"):
            return of_atom("chosen", as_table(which), text="chosen(…)")
    listed = [which] if isinstance(which, str | int) else which
    if not isinstance(listed, Iterable):
        raise InputError(f"chosen({which!r}): give names of choices, or a table of their costs.")
    names = tuple(map(choice_name, listed))
    return of_atom("chosen", names, text=f"chosen({label_of(tuple(map(choice_text, names)))})")


def choice_name(given: Any) -> str | tuple[str, ...]:
    """A name, or the two ends of an edge."""
    return tuple(map(str, given)) if isinstance(given, tuple | list) else str(given)


def choice_text(name: str | tuple[str, ...]) -> str:
    return name if isinstance(name, str) else " – ".join(name)


def reaches(sources: Pages, targets: Pages) -> Constraint:
    """The constraint that each source is a target, or has a path of links to one.

    Its value is the number of sources that violate it.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> control = pr.Links(["3", "4"], add="all", remove="all")
        >>> way_out = pr.reaches("3", "9")
        >>> solution = pr.solve(nine.replace(controls=[control], constraints=[way_out]))
        >>> import networkx
        >>> networkx.has_path(solution.graph.to_networkx(), "3", "9")
        True
    """
    return of_sets("stranded", sources, targets) <= 0


def _of_links(kind: str, sources: Pages, targets: Pages, cost: Any, by: str | None) -> Expression:
    sets = settled(sources), settled(targets)
    texts = list(map(label_of, sets))
    if cost is not None:
        with within(f"the cost of {kind}"):
            cost = as_table(cost)
        texts.append("cost=…")
    if by is not None:
        texts.append(f'by="{one_of("value of by", by, ["source", "target"])}"')
    return of_atom(kind, *sets, cost, by, text=f"{kind}({', '.join(texts)})")
