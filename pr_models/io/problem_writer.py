"""The `problem.toml` of a result folder: a copy of a problem file, or a problem from `boost`."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pr_models.files.decoding import read_text
from pr_models.files.named import Named
from pr_models.files.own_files import STAMP
from pr_models.language.controls import Links, Menu, Reason, lists_links, reasons_of
from pr_models.language.expressions import Expression
from pr_models.problems.problem import Problem
from pr_models.web.sets import Pages, page_mask

_FOLDER_KEY = re.compile(r"\A((?:(?!\s*\[)[^\n]*\n)*?)\s*folder\s*=[^\n]*\n")


def copied(path: Path, base: Path, folder: Path) -> str:
    """A problem file whose paths start from `base`, made to work from another folder."""
    text = read_text(path)
    if text.startswith(STAMP):
        text = text.partition("\n")[2]
    return f"folder = {_value(path_from(folder, base))}\n" + _FOLDER_KEY.sub(r"\1", text, count=1)


def path_from(folder: Path, target: Path | str) -> str:
    """Relative if the two may well be moved together, and else absolute."""
    start, end = folder.resolve(), Path(target).resolve()
    is_near = start.parts[:2] == end.parts[:2]
    return Path(os.path.relpath(end, start)).as_posix() if is_near else end.as_posix()


def boost_text(problem: Problem, head: Mapping[str, Any]) -> str:
    """A problem as `boost` states it. `head` has its graph and surfer."""
    sets = _Sets(problem)
    objective = sets.expression(problem.objective, "boosted")
    lines = [f"{key} = {_value(value)}" for key, value in head.items()]
    lines += ["", "[objective]", f"maximize = {_value(objective)}", "", "[constraints]"]
    for name, rule in problem.constraints.items():
        left, right = (sets.expression(side, "protected") for side in (rule.left, rule.right))
        lines.append(f"{_value(name)} = {_value(f'{left} {rule.sense} {right}')}")
    for control in problem.controls:
        assert isinstance(control, Links | Menu)
        lines += ["", "[[control]]", f"kind = {_value(control.kind)}"]
        lines.append(f"pages = {_value(sets.name(control.pages, 'editable'))}")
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
            items = (f"  {_value(page)}," for page in self.graph.names[places])
            self.lines += [f"{name} = [", *items, "]"]
        return self.names[places.tobytes()]

    def expression(self, expression: Expression, kind: str) -> str:
        """Of a number, or of one word with the weight 1."""
        if not expression.terms:
            return f"{expression.constant:.17g}"
        ((_, atom),) = expression.terms
        word, arguments = atom.kind, atom.arguments
        if word == "table":
            return self._table(arguments[0], "worth" if kind == "boosted" else "least")
        if word == "times":
            return " * ".join(self.expression(factor, kind) for factor in arguments)
        if word == "concave":
            word, arguments = arguments[0].name, arguments[1:]
        options = []
        if word == "added":
            arguments, by = arguments[:2], arguments[-1]
            options = [] if by is None else [f"by={_value(by)}"]
        texts = [
            self.expression(item, kind) if isinstance(item, Expression) else self.name(item, kind)
            for item in arguments
            if item is not None
        ]
        return f"{word}({', '.join([*texts, *options])})"

    def _table(self, table: Named, name: str) -> str:
        rows = zip(table.sources, table.values.tolist(), strict=True)
        self.table_lines += ["", f"[tables.{name}]"]
        self.table_lines += [f"{_value(page)} = {_value(value)}" for page, value in rows]
        return name


def _additions(control: Links | Menu, sets: _Sets) -> list[str]:
    if not lists_links(control.add):
        return [f"add = {_value(sets.name(control.add, 'targets'))}"]
    reasons = reasons_of([control])
    links: Any = control.add
    items = (_with_reason(link, reasons[link]) if link in reasons else link for link in links)
    return ["add = [", *(f"  {_value(item)}," for item in items), "]"]


def _with_reason(link: tuple[str, str], reason: Reason) -> dict[str, Any]:
    item: dict[str, Any] = {"source": link[0], "target": link[1], "reason": reason.why}
    if reason.anchor is not None:
        item |= {"anchor": reason.anchor, "sentence": reason.sentence, "at": reason.at}
    return item


def _value(value: Any) -> str:
    """TOML has JSON's texts, numbers and flags, but for one more character that it escapes."""
    if isinstance(value, Mapping):
        items = (
            f"{k if k.isidentifier() and k.isascii() else _value(k)} = {_value(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(items)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
