"""A problem that `boost` states, as the text of a problem file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pr_models.files.named import Named
from pr_models.io.problem_files import as_toml
from pr_models.language.controls import Links, Menu, Reason, lists_links, reasons_of
from pr_models.language.expressions import Expression
from pr_models.problems.problem import Problem
from pr_models.web.sets import Pages, page_mask


def boost_text(problem: Problem, head: Mapping[str, Any]) -> str:
    """`head` has the problem's graph and surfer."""
    sets = _Sets(problem)
    objective = sets.expression(problem.objective, "boosted")
    lines = [f"{key} = {as_toml(value)}" for key, value in head.items()]
    lines += ["", "[objective]", f"maximize = {as_toml(objective)}", "", "[constraints]"]
    for name, rule in problem.constraints.items():
        left, right = (sets.expression(side, "protected") for side in (rule.left, rule.right))
        lines.append(f"{as_toml(name)} = {as_toml(f'{left} {rule.sense} {right}')}")
    for control in problem.controls:
        assert isinstance(control, Links | Menu)
        lines += ["", "[[control]]", f"kind = {as_toml(control.kind)}"]
        lines.append(f"pages = {as_toml(sets.name(control.pages, 'editable'))}")
        if isinstance(control, Links) and control.max_added is not None:
            lines.append(f"max_added = {control.max_added}")
        lines += _additions(control, sets)
    return "\n".join([*lines, "", "[sets]", *sets.lines, *sets.table_lines, ""])


class _Sets:
    """Names the sets and the tables of a problem as they come up."""

    def __init__(self, problem: Problem) -> None:
        self.graph = problem.graph
        self.names: dict[bytes, str] = {}
        self.lines: list[str] = []
        self.table_lines: list[str] = []

    def name(self, pages: Pages, kind: str) -> str:
        places = np.flatnonzero(page_mask(self.graph, pages))
        if len(places) == len(self.graph):
            return "all"
        if places.tobytes() not in self.names:
            taken = sum(name.startswith(kind) for name in self.names.values())
            name = self.names[places.tobytes()] = f"{kind}_{taken + 1}" if taken else kind
            items = (f"  {as_toml(page)}," for page in self.graph.names[places])
            self.lines += [f"{name} = [", *items, "]"]
        return self.names[places.tobytes()]

    def expression(self, expression: Expression, kind: str) -> str:
        """Of a number, or of one atom with the weight 1."""
        if not expression.terms:
            return f"{expression.constant:.17g}"
        ((_, atom),) = expression.terms
        name, arguments = atom.kind, atom.arguments
        if name == "table":
            return self._table(arguments[0], "worth" if kind == "boosted" else "least")
        if name == "times":
            return " * ".join(self.expression(factor, kind) for factor in arguments)
        if name == "concave":
            name, arguments = arguments[0].name, arguments[1:]
        options = []
        if name == "added":
            arguments, by = arguments[:2], arguments[-1]
            options = [] if by is None else [f"by={as_toml(by)}"]
        texts = [
            self.expression(item, kind) if isinstance(item, Expression) else self.name(item, kind)
            for item in arguments
            if item is not None
        ]
        return f"{name}({', '.join([*texts, *options])})"

    def _table(self, table: Named, name: str) -> str:
        rows = zip(table.sources, table.values.tolist(), strict=True)
        self.table_lines += ["", f"[tables.{name}]"]
        self.table_lines += [f"{as_toml(page)} = {as_toml(value)}" for page, value in rows]
        return name


def _additions(control: Links | Menu, sets: _Sets) -> list[str]:
    if not lists_links(control.add):
        return [f"add = {as_toml(sets.name(control.add, 'targets'))}"]
    reasons = reasons_of([control])
    links: Any = control.add
    items = (_with_reason(link, reasons[link]) if link in reasons else link for link in links)
    return ["add = [", *(f"  {as_toml(item)}," for item in items), "]"]


def _with_reason(link: tuple[str, str], reason: Reason) -> dict[str, Any]:
    item: dict[str, Any] = {"source": link[0], "target": link[1], "reason": reason.why}
    if reason.anchor is not None:
        item |= {"anchor": reason.anchor, "sentence": reason.sentence, "at": reason.at}
    return item
