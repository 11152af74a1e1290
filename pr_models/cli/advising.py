"""`suggest` and `what-if`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import pr_models as pr
from pr_models.cli.common import (
    Column,
    Damping,
    Dangling,
    Gap,
    GraphPath,
    Json,
    JumpTables,
    Out,
    Teleport,
    TimeLimit,
    Unknown,
    graph_path,
    print_json,
    reads_graph,
)
from pr_models.cli.page_lists import PAGES
from pr_models.cli.solving import solved

if TYPE_CHECKING:
    from pr_models.io.result_writer import Statement


def _pages(text: str) -> Any:
    return Option(metavar=PAGES, help=f"{text} Give names, patterns with *, or @FILE.")


def _count(text: str) -> Any:
    return Option(min=0, metavar="N", help=text)


@reads_graph
def suggest(
    graph: GraphPath,
    boost: Annotated[list[str] | None, _pages("The pages whose rank is to rise.")] = None,
    worth: Annotated[
        Path | None,
        Option(metavar="FILE", help="The boosted pages with a value each, such as revenue."),
    ] = None,
    links: Annotated[int | None, _count("How many links to add in all; 10 by default.")] = None,
    related: Annotated[
        bool, Option("--related", help="Link only where the text names the page.")
    ] = False,
    keywords: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Rows of page,keyword: your phrases to link. Implies --related."
        ),
    ] = None,
    similarity: Annotated[
        Path | None,
        Option(metavar="CSV", help="Judge what is related by your embeddings or similarities."),
    ] = None,
    markdown: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="The site's Markdown sources, for which to write the patch."),
    ] = None,
    fair: Annotated[bool, Option("--fair", help="Share the links among the pages.")] = False,
    min_each: Annotated[int | None, _count("The fewest new links for each boosted page.")] = None,
    max_each: Annotated[int | None, _count("The most new links for each boosted page.")] = None,
    menu: Annotated[
        list[str] | None, _pages("Put the links into a menu that these pages share.")
    ] = None,
    edit: Annotated[
        list[str] | None, _pages("Pages that may get links; by default, those of the same site.")
    ] = None,
    exclude: Annotated[
        list[str] | None, _pages('Pages to leave alone, or rejected links as "A -> B".')
    ] = None,
    to: Annotated[
        list[str] | None, _pages("Where new links may lead; by default, to the boosted pages.")
    ] = None,
    per_page: Annotated[int | None, _count("The most new links on one page.")] = None,
    protect: Annotated[list[str] | None, _pages("Pages whose rank must not fall.")] = None,
    damping: Damping = 0.85,
    teleport: Teleport = None,
    dangling: Dangling = None,
    column: Column = None,
    unknown: Unknown = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    json: Json = False,
    out: Out = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Find the few links that raise a page's rank most, with no problem file."""
    from pr_models.site.advice import suggestion, suggestion_record
    from pr_models.site.patterns import in_site, named_pages
    from pr_models.site.view import OwnersView

    if not boost and worth is None and keywords is None:
        raise pr.InputError(
            "no page is to be boosted: give --boost PAGE…, --worth FILE or --keywords FILE."
        )
    tables = JumpTables.of(teleport, dangling, column, unknown, has_other_table=worth is not None)
    view_of = OwnersView if markdown is None else _markdown_view(markdown, graph, out)

    def state(folder: Path | None) -> tuple[pr.Problem, Statement | None]:
        web = pr.read_graph(graph_path(graph), **reading)
        given = {"pages": boost, "editable": edit, "targets": to, "protect": protect, "menu": menu}
        options: dict[str, Any] = {
            key: named_pages(web, graph, names) for key, names in given.items() if names
        }
        options |= tables.read(web)
        options |= {"related": similarity or related or bool(markdown)}
        options |= {"keywords": keywords, "fair": fair}
        options |= {"min_each": min_each, "max_each": max_each}
        if worth is not None:
            options["worth"] = pr.read_values(worth, web, **tables.options)
        options["exclude"] = in_site(web, graph, exclude or [])
        problem = pr.boost(web, links=links, per_page=per_page, damping=damping, **options)
        if folder is None:
            return problem, None
        return problem, _statement(problem, graph, reading, tables, folder)

    solution = solved(state, out, json, time_limit, gap, view_of)
    if json:
        print_json(suggestion_record(solution))
    else:
        print(suggestion(solution))


def _markdown_view(folder: Path, graph: str, out: Path | None) -> Any:
    from pr_models.site.markdown.sources import Sources
    from pr_models.site.view import OwnersView

    if out is None:
        raise pr.InputError("--markdown writes markdown.patch into the result: give --out FOLDER.")
    if Path(graph_path(graph)).is_file():
        raise pr.InputError("--markdown needs the folder of the built site, in place of a file.")
    return partial(OwnersView, sources=Sources(folder))


def _statement(
    problem: pr.Problem, graph: str, reading: dict[str, Any], tables: JumpTables, folder: Path
) -> Statement:
    from pr_models.io.inputs import Inputs
    from pr_models.io.problem_files import path_from
    from pr_models.io.result_writer import Statement
    from pr_models.site.problem_text import boost_text

    path = graph_path(graph)
    source = reading | {"path": path_from(folder, path)}
    if "pages" in reading:
        source["pages"] = path_from(folder, reading["pages"])
    head: dict[str, Any] = {"graph": source, "damping": problem.damping}
    inputs = Inputs()
    inputs.keep("graph", source, problem.graph, path)
    for key, file in tables.files.items():
        name = path_from(folder, file)
        head[key] = {"file": name, **tables.options} if tables.options else name
        inputs.keep("table", head[key], getattr(problem, key), file)
    return Statement(boost_text(problem, head), inputs)


@reads_graph
def what_if(
    graph: GraphPath,
    changes: Annotated[
        Path,
        Argument(
            help="A table of source, target and perhaps action: add or remove. "
            "A page may be a pattern with *."
        ),
    ],
    boost: Annotated[list[str] | None, _pages("Pages to show; by default, the targets.")] = None,
    damping: Damping = 0.85,
    teleport: Teleport = None,
    dangling: Dangling = None,
    column: Column = None,
    unknown: Unknown = None,
    json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show the exact effect of your own list of link changes, with no optimisation."""
    from pr_models.site.advice import all_effects, effect_tables
    from pr_models.site.patterns import named_pages
    from pr_models.solvers.studies.what_if import effect_of
    from pr_models.web.sets import page_mask

    tables = JumpTables.of(teleport, dangling, column, unknown)
    web = pr.read_graph(graph_path(graph), **reading)
    surfer = tables.read(web)
    summary, targets, before, after = effect_of(web, changes, damping, **surfer)
    shown = page_mask(web, named_pages(web, graph, boost)).nonzero()[0] if boost else targets
    if json:
        effects = all_effects(web, before, after, shown)
        print_json({"changes": summary, "pages": [effect._asdict() for effect in effects]})
        return
    print(", ".join(f"{count:,} {what}" for what, count in summary.items() if count) or "no change")
    for table in effect_tables(web, before, after, shown, "page" if boost else "target"):
        print("", *table, sep="\n")
