"""`report.html`: one file that loads nothing else. The view says for whom it is written."""

import re
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from pr_models import __version__
from pr_models.display.formatting import (
    figure,
    fraction_text,
    marked_status,
    percent,
    short,
    told_apart,
)
from pr_models.errors import plural
from pr_models.language.controls import Control, lists_links
from pr_models.language.counting import choice_text
from pr_models.language.expressions import Constraint
from pr_models.language.link_weights import own_weights
from pr_models.problems.problem import how_walks_end, model_of, what_changes
from pr_models.report.constraint_rows import constraint_remarks, constraint_rows
from pr_models.report.overview import VERBS, change_groups, link_picture, movers, verbs_of
from pr_models.report.summary import headline, teleport_changes, value_rows
from pr_models.report.view import View
from pr_models.results.changes import arrays_of
from pr_models.results.solution import Solution, choices_made, objective_of
from pr_models.web.graph import names_at
from pr_models.web.sets import Mask, PageSet, label_of

#: The table of changes is limited in rows, and for long names in bytes, to keep the file small.
_MAX_CHANGES = 20_000
_MAX_TABLE_BYTES = 3_000_000


def report(view: View) -> str:
    solution, problem = view.solution, view.solution.problem
    picture, moved = link_picture(solution), movers(solution)
    origin = view.origin([*picture.sources, *picture.targets, *(mover.page for mover in moved)])
    constraints = constraint_rows(solution)
    return _template(view, origin).render(
        view.contents(),
        s=solution,
        version=__version__,
        origin=origin,
        objective=objective_of(solution),
        controlled=what_changes(problem),
        ending=how_walks_end(problem),
        status=marked_status(solution.status, solution.bound_source),
        values=value_rows(solution),
        constraints=constraints,
        remarks=constraint_remarks(solution, constraints),
        is_discrete=model_of(problem).discrete and not solution.relaxed,
        is_rank=model_of(problem).surfer.has_one_damping,
        headline=headline(solution),
        choices=choices_made(solution),
        groups=change_groups(solution),
        teleport=teleport_changes(solution),
        picture=picture,
        movers=moved,
        rows=_rows(solution),
    )


def _template(view: View, origin: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "figure": figure,
        "short": short,
        "fraction": fraction_text,
        "plural": plural,
        "percent": percent,
        "percents": _percents,
        "names": lambda pages: names_at(view.graph, pages),
        "choice": choice_text,
        "control": _control_text,
        "label": lambda page, longest: _breakable(short(page.removeprefix(origin), longest)),
        "address": view.address,
        "page_title": view.title,
    }
    return environment.get_template(view.template)


def _control_text(control: Control) -> str:
    """As it is written in Python, without the arguments that have their defaults."""
    arguments = []
    for field in fields(control):
        text = _argument_text(getattr(control, field.name))
        if text != _argument_text(field.default):
            arguments.append(f"{field.name}={short(text, 200)}")
    return f"{type(control).__name__}({', '.join(arguments)})"


def _argument_text(value: Any) -> str:
    if isinstance(value, Real | None):
        return figure(value)
    if isinstance(value, dict):
        return f"<{plural(len(value), 'choice')}>"
    if isinstance(value, tuple) and all(isinstance(item, Constraint) for item in value):
        return str(list(value))
    if not isinstance(value, PageSet | Mask | str | tuple):
        return "<table>"
    links = len(value) if isinstance(value, tuple) and lists_links(value) else 0
    text = f"<{plural(links, 'link')}>" if links else label_of(value)
    return f"{text} with weights" if own_weights(value) else text


def _percents(before: float, after: float) -> tuple[str, str]:
    return told_apart(before, after, lambda part, digits: percent(part, digits=digits), 2)


def _breakable(address: str) -> Markup:
    """The text, with places where a narrow screen may break it."""
    return Markup("<wbr>").join(re.split(r"(?<=[/_?&])|(?=\.)", address))


def _rows(solution: Solution) -> list[list[Any]]:
    rows = []
    verbs = verbs_of(arrays_of(solution.changes))
    for verb, change in zip(verbs, solution.changes[:_MAX_CHANGES], strict=False):
        figures = (float(f"{value:.4g}") for value in (change.before, change.share, change.gain))
        rows.append([VERBS[verb], short(change.source, 300), short(change.target, 300), *figures])
    while len(jinja2.utils.htmlsafe_json_dumps(rows)) > _MAX_TABLE_BYTES:
        rows = rows[: len(rows) * 3 // 4]
    return rows
