"""The files that a problem file names. What is read is kept, for a result to store."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, notices
from pr_models.files.lists import as_choices, read_choices, read_links, read_named
from pr_models.files.named import Named
from pr_models.files.own_files import INPUTS, PROBLEM, stamped
from pr_models.io.graphs.assembly import ReadOptions, ReadReport
from pr_models.io.graphs.detection import read
from pr_models.io.input_archive import read_archive, write_archive
from pr_models.web.graph import Graph
from pr_models.web.sets import PageSet
from pr_models.web.values import as_table


@dataclass(eq=False)
class Inputs:
    """Each method takes a part of the problem file as it was written.

    Attributes:
        folder: where paths start.
        archive: the inputs that a result has stored. They stand in for files that are missing.
        only_stored: whether they stand in for all files.
        statement: the text of a problem file that reads them from a result's folder.
    """

    folder: Path = Path()
    archive: Path | None = None
    only_stored: bool = False
    statement: str = ""
    contents: dict[str, Any] = field(default_factory=dict)
    paths: set[Path] = field(default_factory=set)

    def graph(self, given: Any) -> Graph:
        options = dict(given) if isinstance(given, dict) else {"path": given}
        if "path" not in options:
            raise InputError('path is missing: add path = "links.csv".')
        name = options.pop("path")
        if "pages" in options:
            options["pages"] = located(options["pages"], self.folder)
        checked = ReadOptions.checked(options)
        report = ReadReport(may_assume=True)
        return self._get("graph", given, name, lambda path: read(path, checked, report))

    def table(self, name: Any) -> Named:
        return self._get("table", name, name, read_named)

    def page_table(self, given: dict[str, Any], graph: Graph) -> Named:
        """`{ file = "…" }`, with the options of `read_values`."""
        options = {key: value for key, value in given.items() if key != "file"}

        def reader(path: Path) -> Any:
            from pr_models.site.analytics import read_values

            return as_table(read_values(path, graph, **options))

        return self._get("table", given, given["file"], reader)

    def pages(self, name: Any, graph: Graph) -> PageSet:
        names = self._get("pages", name, name, lambda path: list(graph.pages(file=path)))
        return graph.pages(names).named(f'file = "{Path(name).name}"')

    def links(self, name: Any) -> list[tuple[Any, ...]]:
        reader = partial(read_links, weighted=True)
        return list(map(tuple, self._get("links", name, name, reader)))

    def choices(self, name: Any) -> dict[str, Any]:
        return as_choices(self._get("choices", name, name, read_choices))

    def keep(self, kind: str, given: Any, content: Any, path: Path | str) -> None:
        """Record what was read from a path, for this part of a problem file."""
        self.contents[_key(kind, given)] = content
        self.paths.add(Path(os.path.realpath(path)))

    def write(self, folder: Path) -> None:
        (folder / PROBLEM).write_bytes(stamped(self.statement))
        write_archive(self.contents, folder / INPUTS)

    def _get(self, kind: str, given: Any, name: Any, reader: Callable[[Path], Any]) -> Any:
        path = located(name, self.folder)
        key = _key(kind, given)
        if key in self.contents:
            return self.contents[key]
        if self.only_stored:
            if key not in self._stored:
                raise InputError(f'"{name}" is not among the inputs that the result has stored.')
            content = self._stored[key]
        elif not os.path.exists(path) and key in self._stored:
            notices.warning(f"{path} is missing, so the copy in {self.archive} is used.")
            content = self._stored[key]
        elif re.fullmatch(r"[+-]?\d*\.?\d+(e[+-]?\d+)?", name) and not os.path.exists(path):
            raise InputError(f'there is no file "{name}". For the number, remove the quotes.')
        else:
            content = reader(path)
        self.keep(kind, given, content, path)
        return content

    @cached_property
    def _stored(self) -> dict[str, Any]:
        return read_archive(self.archive) if self.archive and self.archive.is_file() else {}


def located(given: Any, folder: Path) -> Path:
    if not isinstance(given, str) or "\0" in given:
        raise InputError(f"{given!r} is no path: give a file's name in quotes.")
    path = folder / given
    return folder / given.replace("\\", "/") if "\\" in given and not path.exists() else path


def _key(kind: str, given: Any) -> str:
    return f"{kind} {json.dumps(given, sort_keys=True, default=str)}"
