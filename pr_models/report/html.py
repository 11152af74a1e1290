"""`report.html`: one file that loads nothing else."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from pr_models import __version__
from pr_models.display.formatting import figure, percent, short, told_apart
from pr_models.errors import plural
from pr_models.language.controls import are_related
from pr_models.language.counting import choice_text
from pr_models.problems.problem import model_of, what_changes
from pr_models.report.constraint_rows import binding_counts, constraint_rows
from pr_models.report.pictures import link_picture, movers
from pr_models.report.summary import headline, is_proved, teleport_changes
from pr_models.results.changes import arrays_of
from pr_models.results.solution import Solution, choices_made, objective_of
from pr_models.site.advice import (
    Advice,
    PageEffect,
    advice,
    boosted_effects,
    boosted_pages,
    by_rise,
    other_notes,
    verdict,
    why_no_change,
    why_unserved,
)
from pr_models.site.page_links import PageLinks
from pr_models.site.pages import shared_origin

#: So many changes are spelt out at the top, and so many boosted pages.
_FIRST_CHANGES, _MOST_PAGES = 30, 100
#: Links that come with their sentences are all needed there, up to this many.
_MOST_WITH_REASONS = 1_000
#: The report lists this many changes and constraints at most, to keep the file small.
MAX_ROWS = 20_000
MAX_CONSTRAINTS = 500
#: Long names can make even those rows too large, so their bytes are limited too.
MAX_TABLE_BYTES = 3_000_000


def report(
    solution: Solution,
    has_patch: bool = False,
    unplaced: Mapping[tuple[str, str], str] | None = None,
) -> str:
    """`unplaced` says why a link is not in the patch."""
    problem = solution.problem
    shown = _MOST_WITH_REASONS if are_related(problem.controls) else _FIRST_CHANGES
    links = by_rise(advice(solution, shown))
    by_page: dict[str, list[Advice]] = defaultdict(list)
    for item in links:
        by_page[item.change.source].append(item)
    pages = PageLinks(problem.graph)
    picture, moved = link_picture(solution), movers(solution)
    effects, site_size = boosted_effects(solution)
    effects = effects[:_MOST_PAGES]
    named = [*picture.sources, *picture.targets, *(mover.page for mover in moved)]
    named += [effect.page for effect in effects]
    origin = shared_origin(named + [page for item in links for page in item.change[:2]])
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "figure": figure,
        "short": short,
        "percent": percent,
        "label": lambda page, longest: _breakable(short(page.removeprefix(origin), longest)),
        "address": pages.address,
        "address_at": pages.address_at,
        "page_title": pages.title,
        "percents": _percents,
    }
    template = environment.from_string(Path(__file__).with_name("report.jinja").read_text("utf-8"))
    constraints = constraint_rows(solution.constraints)
    objective = objective_of(solution)
    has_baseline = not np.isnan(solution.baseline)
    return template.render(
        s=solution,
        version=__version__,
        origin=origin,
        subtitle=_subtitle(solution, effects),
        headline=headline(solution),
        choices=[(choice_text(c.name), c) for c in choices_made(solution)[:_MOST_PAGES]],
        links=links,
        by_page=by_page,
        has_patch=has_patch,
        unplaced=unplaced or {},
        unserved=why_unserved(solution) if effects else [],
        no_change="" if solution.changes else why_no_change(solution),
        effects=effects,
        site_size=site_size,
        picture=picture,
        movers=moved,
        rows=_rows(solution) if len(solution.changes) > len(links) else [],
        teleport=teleport_changes(solution)[:MAX_CONSTRAINTS],
        constraints=constraints[:MAX_CONSTRAINTS],
        more_constraints=len(constraints) > MAX_CONSTRAINTS,
        binding=binding_counts(solution.constraints),
        verdict=verdict(solution),
        notes=other_notes(solution),
        verb="maximise" if objective.sense > 0 else "minimise",
        better="more" if objective.sense > 0 else "less",
        objective=objective.text,
        is_proved=is_proved(solution),
        has_baseline=has_baseline,
        controlled=what_changes(problem),
    )


def _percents(before: float, after: float) -> tuple[str, str]:
    return told_apart(before, after, lambda part, digits: percent(part, digits=digits), 2)


def _breakable(address: str) -> Markup:
    """The text, with places where a narrow screen may break it."""
    return Markup("<wbr>").join(re.split(r"(?<=[/_?&])|(?=\.)", address))


def _subtitle(solution: Solution, effects: list[PageEffect]) -> str:
    """How many pages change, and to what effect."""
    changed = len(np.unique(arrays_of(solution.changes).source))
    pages = boosted_pages(solution.problem)
    before, after = solution.baseline, solution.value
    what = "the objective"
    if effects and pages is not None:
        ranks = model_of(solution.problem).surfer.present.rank, solution.rank
        before, after = (float(rank[pages].sum()) for rank in ranks)
        what = "the boosted page's rank"
        if len(pages) > 1:
            what = f"the total rank of the {len(pages):,} boosted pages"
    sentences = [f"You edit {plural(changed, 'page')}."] if changed else []
    if after != before and abs(before) > 0:
        verb = "rises" if after > before else "falls"
        sentences.append(f"Then {what} {verb} by {percent(abs(after / before - 1))}.")
    return " ".join(sentences)


def _rows(solution: Solution) -> list[list[Any]]:
    rows = [
        [
            c.action,
            short(c.source, 300),
            short(c.target, 300),
            *(float(f"{v:.4g}") for v in (c.before, c.share, c.gain)),
        ]
        for c in solution.changes[:MAX_ROWS]
    ]
    while len(jinja2.utils.htmlsafe_json_dumps(rows)) > MAX_TABLE_BYTES:
        rows = rows[: len(rows) * 3 // 4]
    return rows
