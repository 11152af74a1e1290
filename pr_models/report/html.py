"""`report.html`: one file that loads nothing else."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from pr_models import __version__
from pr_models.display.formatting import figure, percent, short, told_apart
from pr_models.errors import plural
from pr_models.language.counting import choice_text
from pr_models.problems.problem import how_walks_end, model_of, what_changes
from pr_models.report.boosted import boosted_pages, extends_menu, ranked_changes, ranked_choices
from pr_models.report.constraint_rows import constraint_remarks, constraint_rows
from pr_models.report.pictures import link_picture, movers
from pr_models.report.summary import headline, is_proved, teleport_changes
from pr_models.report.verdicts import other_notes, verdict, why_no_change, why_unserved
from pr_models.report.view import View
from pr_models.results.changes import arrays_of
from pr_models.results.solution import Solution, objective_of

#: The lengths of the tables are limited, to keep the file at a few megabytes.
_MAX_PAGES = 100
_MAX_CHANGES = 20_000
_MAX_CONSTRAINTS = 500
#: Long names can make even that many changes too large, so their bytes are limited too.
_MAX_TABLE_BYTES = 3_000_000


def report(view: View) -> str:
    solution = view.solution
    links = ranked_changes(solution, view.first_changes)
    by_page = defaultdict(list)
    for item in links:
        by_page[item.change.source].append(item)
    picture, moved = link_picture(solution), movers(solution)
    effects, site_size = view.boosted_effects()
    effects = effects[:_MAX_PAGES]
    named = [*picture.sources, *picture.targets, *(mover.page for mover in moved)]
    named += [effect.page for effect in effects]
    origin = view.origin(named + [page for item in links for page in item.change[:2]])
    return _template(view, origin).render(
        _proof(solution),
        s=solution,
        version=__version__,
        origin=origin,
        subtitle=_subtitle(solution, bool(effects)),
        headline=headline(solution),
        is_menu=extends_menu(solution),
        choices=[(choice_text(c.change.name), c) for c in ranked_choices(solution)[:_MAX_PAGES]],
        links=links,
        by_page=by_page,
        preface=view.preface(),
        details=view.details([item.change for item in links]),
        unserved=why_unserved(solution) if effects else [],
        no_change="" if solution.changes else why_no_change(solution),
        effects=effects,
        site_size=site_size,
        picture=picture,
        movers=moved,
        is_rank=model_of(solution.problem).surfer.has_one_damping,
        rows=_rows(solution) if len(solution.changes) > len(links) else [],
        teleport=teleport_changes(solution)[:_MAX_CONSTRAINTS],
    )


def _template(view: View, origin: str) -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "figure": figure,
        "short": short,
        "percent": percent,
        "percents": _percents,
        "label": lambda page, longest: _breakable(short(page.removeprefix(origin), longest)),
        "address": view.address,
        "page_title": view.title,
    }
    return environment.from_string(Path(__file__).with_name("report.jinja").read_text("utf-8"))


def _proof(solution: Solution) -> dict[str, Any]:
    """What the last section needs: the objective, the bound and the constraints."""
    constraints = constraint_rows(solution)
    objective = objective_of(solution)
    return {
        "constraints": constraints[:_MAX_CONSTRAINTS],
        "more_constraints": len(constraints) > _MAX_CONSTRAINTS,
        "remarks": constraint_remarks(solution, constraints),
        "is_discrete": model_of(solution.problem).discrete and not solution.relaxed,
        "verdict": verdict(solution),
        "notes": other_notes(solution),
        "objective": objective,
        "is_proved": is_proved(solution),
        "has_baseline": not np.isnan(solution.baseline),
        "controlled": what_changes(solution.problem),
        "ending": how_walks_end(solution.problem),
    }


def _percents(before: float, after: float) -> tuple[str, str]:
    return told_apart(before, after, lambda part, digits: percent(part, digits=digits), 2)


def _breakable(address: str) -> Markup:
    """The text, with places where a narrow screen may break it."""
    return Markup("<wbr>").join(re.split(r"(?<=[/_?&])|(?=\.)", address))


def _subtitle(solution: Solution, has_effects: bool) -> str:
    """How many pages change, and to what effect."""
    changed = len(np.unique(arrays_of(solution.changes).source))
    pages = boosted_pages(solution.problem)
    before, after = solution.baseline, solution.value
    what = "the objective"
    if has_effects and pages is not None:
        ranks = model_of(solution.problem).surfer.present.rank, solution.rank
        before, after = (float(rank[pages].sum()) for rank in ranks)
        what = "the boosted page's rank"
        if len(pages) > 1:
            what = f"the total rank of the {len(pages):,} boosted pages"
    edited = plural(changed, "page")
    if extends_menu(solution):
        edited = f"one menu, which changes {edited}"
    sentences = [f"You edit {edited}."] if changed else []
    if after != before and abs(before) > 0:
        verb = "rises" if after > before else "falls"
        sentences.append(f"Then {what} {verb} by {percent(abs(after / before - 1))}.")
    return " ".join(sentences)


def _rows(solution: Solution) -> list[list[Any]]:
    rows = []
    for change in solution.changes[:_MAX_CHANGES]:
        figures = (float(f"{value:.4g}") for value in (change.before, change.share, change.gain))
        rows.append([change.action, short(change.source, 300), short(change.target, 300), *figures])
    while len(jinja2.utils.htmlsafe_json_dumps(rows)) > _MAX_TABLE_BYTES:
        rows = rows[: len(rows) * 3 // 4]
    return rows
