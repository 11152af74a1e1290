"""Problem files: TOML that says what `Problem` says. A result's folder holds a copy."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, count, one_of, within
from pr_models.files.decoding import read_text, refusing
from pr_models.files.named import Named
from pr_models.files.own_files import INPUTS, PROBLEM, STAMP
from pr_models.io.expression_parser import Scope, parse_constraint, parse_expression, parse_set
from pr_models.io.inputs import Inputs, located
from pr_models.language.controls import CONTROLS, CURRENT, LIMITS, Candidates, Control, Reason
from pr_models.problems.problem import Problem
from pr_models.web.graph import Graph
from pr_models.web.sets import PageSet
from pr_models.web.values import as_table

#: Each format only adds keys and atoms, so a file may state any.
FORMAT = 4
MAX_PROBLEM_BYTES = 64 * 2**20
_SURFER_KEYS = "damping", "teleport", "dangling", "until"
_KEYS = "format", "folder", "graph", "sets", "tables", "control", "objective", "constraints"
_NOT_TOML = (
    "is not valid TOML: {}. Text goes in straight quotes, and decimals take a point. For a graph "
    "with no problem file, use `rank` or `suggest`."
)
_FOLDER_KEY = re.compile(r"\A((?:(?!\s*\[)[^\n]*\n)*?)\s*folder\s*=[^\n]*\n")


def read_problem(path: str | Path) -> Problem:
    """The problem that a TOML file states. Paths in it are relative to the file.

    For the `problem.toml` of a result, the stored copy stands in for any file that is missing.

    Example:
        >>> pr.read_problem(pr.instances.path("nine-pages")).objective
        rank(site)
    """
    return read_with_inputs(Path(path))[0]


def read_with_inputs(path: Path) -> tuple[Problem, Inputs]:
    """The problem, and what was read for it."""
    document, base = stated_in(path)
    inputs = Inputs(base, path.with_name(INPUTS) if path.name == PROBLEM else None)
    with within(path):
        return problem_in(document, inputs), inputs


def stated_in(path: str | Path) -> tuple[dict[str, Any], Path]:
    """The content of a problem file, and the folder from which its paths start."""
    with within(path):
        with refusing((tomllib.TOMLDecodeError, RecursionError), _NOT_TOML):
            document = tomllib.loads(read_text(path, MAX_PROBLEM_BYTES))
        folder = Path(path).parent
        return document, located(document["folder"], folder) if "folder" in document else folder


def problem_in(document: dict[str, Any], inputs: Inputs) -> Problem:
    _known_keys(document, [*_KEYS, *_SURFER_KEYS])
    if document.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(f"format {document['format']!r} is not known here: upgrade pr-models.")
    for key, example in (("graph", 'graph = "links.csv"'), ("objective", "[objective]")):
        if key not in document:
            raise InputError(f"{key} is missing: add {example}.")
    objective = _section(document, "objective")
    with within("objective"):
        _known_keys(objective, ["maximize", "minimize"])
    with within("graph"):
        graph = inputs.graph(document["graph"])
    scope = _scope(document, graph, inputs)
    arguments: dict[str, Any] = {"constraints": {}}
    for key in _SURFER_KEYS:
        if key in document:
            with within(key):
                arguments[key] = _of_surfer(key, document[key], scope)
    for key, text in objective.items():
        with within("objective"):
            arguments[key] = parse_expression(text, scope)
    for name, text in _section(document, "constraints").items():
        with within(f'constraint "{name}"'):
            arguments["constraints"][name] = parse_constraint(text, scope)
    listed = document.get("control", [])
    controls = []
    for place, table in enumerate(listed if isinstance(listed, list) else [listed], 1):
        with within(f"control {place}"):
            controls.append(_control(table, scope))
    return Problem(scope.graph, controls, **arguments)


def _scope(document: dict[str, Any], graph: Graph, inputs: Inputs) -> Scope:
    names: dict[str, Any] = {}
    scope = Scope(graph, names, inputs)
    for name, given in _section(document, "sets").items():
        with within(f'set "{name}"'):
            if name == "all":
                raise InputError("that name means every page: choose another.")
            names[name] = _set(given, scope).named(name)
    for name, given in _section(document, "tables").items():
        with within(f'table "{name}"'):
            if name in names or name == "all":
                raise InputError("a set has that name: choose another.")
            names[name] = _table(given, scope)
    return scope


def _set(given: Any, scope: Scope) -> PageSet:
    if isinstance(given, list):
        return scope.graph.pages(given)
    if not isinstance(given, dict):
        return parse_set(given, scope)
    tests = {k: v for k, v in given.items() if k in ("contains", "prefix", "regex", "host")}
    listed = scope.inputs.pages(given["file"], scope.graph) if "file" in given else None
    where = {k: v for k, v in given.items() if k not in tests and k not in ("file", "where")}
    return scope.graph.pages(listed, where=where | _section(given, "where"), **tests)


def _table(given: Any, scope: Scope) -> Any:
    """A file, a name from [tables], `{ page = value }` or `[[source, target, value], …]`.

    `{ file = "…" }` takes the options of `read_values`.
    """
    if isinstance(given, str) and given in scope.names:
        return scope.names[given]
    if isinstance(given, dict) and isinstance(given.get("file"), str):
        _known_keys(given, ["file", "column", "unknown"])
        return scope.inputs.page_table(given, scope.graph)
    if isinstance(given, list):
        if not all(isinstance(row, list) and len(row) == 3 for row in given):
            raise InputError("a list of values holds [source, target, value] items.")
        pairs = {(str(source), str(target)): value for source, target, value in given}
        if len(pairs) < len(given):
            raise InputError("a link is listed twice: keep one value.")
        return as_table(pairs)
    if isinstance(given, dict) and any(isinstance(value, dict) for value in given.values()):
        raise InputError('a name with a dot needs quotes, as in { "index.html" = 1 }.')
    return as_table(given) if isinstance(given, dict) else scope.inputs.table(given)


def _of_surfer(key: str, given: Any, scope: Scope) -> Any:
    if key == "damping":
        return _table(given, scope) if isinstance(given, str | list | dict) else given
    return _set(given, scope) if key == "until" or given == "all" else _table(given, scope)


def _control(table: Any, scope: Scope) -> Control:
    if not isinstance(table, dict):
        raise InputError("write each control as a table under [[control]].")
    every_key = {field.name for kind in CONTROLS.values() for field in fields(kind)}
    _known_keys(table, ["kind", *sorted(every_key)])
    if "kind" not in table:
        raise InputError(f"kind is missing: give one of {', '.join(CONTROLS)}.")
    kind = CONTROLS[one_of("kind", table["kind"], CONTROLS)]
    for field in fields(kind):
        if field.default is MISSING and field.name not in table:
            due = "a set" if field.name == "pages" else "a file, or a table"
            raise InputError(f"{field.name} is missing: give {due}.")
    arguments = {key: value for key, value in table.items() if key != "kind"}
    for key, given in arguments.items():
        with within(key):
            if key not in {field.name for field in fields(kind)}:
                raise InputError(f"a {table['kind']} control has no such key: change its kind.")
            arguments[key] = _argument(key, given, scope)
    return kind(**arguments)


def _argument(key: str, given: Any, scope: Scope) -> Any:
    if key in ("add", "remove"):
        if isinstance(given, dict) and set(given) == {"links"}:
            return scope.inputs.links(given["links"])
        if isinstance(given, list) and all(isinstance(item, list) for item in given):
            return given
        if key == "add" and isinstance(given, str) and isinstance(scope.names.get(given), Named):
            return scope.names[given]
        if key == "add" and isinstance(given, list) and any(isinstance(i, dict) for i in given):
            return _candidates(given, scope.graph)
    if key in ("pages", "add", "remove"):
        return _set(given, scope)
    if key == "where":
        texts = given if isinstance(given, list) else [given]
        return [parse_constraint(text, scope) for text in texts]
    if key == "choices" and isinstance(given, str):
        return scope.inputs.choices(given)
    is_table = isinstance(given, str | list | dict) and given != CURRENT
    if key in ("min_share", "max_share", *LIMITS) and is_table:
        return _table(given, scope)
    return given


def _candidates(items: list[Any], graph: Graph) -> Candidates:
    """Links with their reasons, among which there may be plain pairs."""
    reasons = {}
    for place, item in enumerate(items, 1):
        with within(f"link {place}"):
            is_pair = isinstance(item, list) and len(item) == 2
            table: Any = dict(zip(("source", "target"), item, strict=True)) if is_pair else item
            if not (isinstance(table, dict) and {"source", "target"} <= table.keys()):
                raise InputError('give [source, target], or { source = "…", target = "…" }.')
            _known_keys(table, ["source", "target", "reason", "anchor", "sentence", "at"])
            texts = table.get("reason", "-"), table.get("anchor"), table.get("sentence")
            if not all(isinstance(text, str | None) for text in texts):
                raise InputError("reason, anchor and sentence are texts: put them in quotes.")
            source, target = graph.names[graph.indices([table["source"], table["target"]])]
            reasons[source, target] = Reason(*texts, count("at", table.get("at", 0)))
    return Candidates.of(reasons)


def _section(document: dict[str, Any], key: str) -> dict[str, Any]:
    section = document.get(key, {})
    if not isinstance(section, dict):
        raise InputError(f"{key} must be a table: write [{key}], then name = value lines.")
    return section


def _known_keys(table: dict[str, Any], known: list[str]) -> None:
    for key in table:
        one_of("key", key, known)


def copied(path: Path, base: Path, folder: Path) -> str:
    """A problem file whose paths start from `base`, made to work from another folder."""
    text = read_text(path)
    if text.startswith(STAMP):
        text = text.partition("\n")[2]
    return f"folder = {as_toml(path_from(folder, base))}\n" + _FOLDER_KEY.sub(r"\1", text, count=1)


def path_from(folder: Path, target: Path | str) -> str:
    """Relative if the two may well be moved together, and else absolute."""
    start, end = folder.resolve(), Path(target).resolve()
    is_near = start.parts[:2] == end.parts[:2]
    return Path(os.path.relpath(end, start)).as_posix() if is_near else end.as_posix()


def as_toml(value: Any) -> str:
    """TOML has JSON's texts, numbers and flags, but for one more character that it escapes."""
    if isinstance(value, Mapping):
        items = (
            f"{k if k.isidentifier() and k.isascii() else as_toml(k)} = {as_toml(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(items)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
