"""The commands that take a graph: `suggest`, `what-if` and `rank`."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass, make_dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

import pr_models as pr
from pr_models.cli import common
from pr_models.cli.command import PAGES
from pr_models.cli.common import Json, csv_option, mention_idle, print_json, without_none
from pr_models.cli.solving import solved
from pr_models.display.formatting import columns
from pr_models.errors import InputError, one_of

if TYPE_CHECKING:
    from pr_models.io.inputs import Inputs

#: How many pages a terminal shows, unless --top is given.
_SHOWN = 20
_CHANGES = (
    "A table of source, target and perhaps action: add or remove. A page may be a pattern with *."
)
GraphPath = Annotated[
    str, Argument(metavar="GRAPH", help="A file of links, a folder of HTML files, or an instance.")
]
_DAMPING = "The probability of following a link, or a table with one for each page."

_READING = {
    "format": "The file's format, if it is not told from its content.",
    "encoding": "The text's encoding, such as cp1251.",
    "separator": "One character, tab or space.",
    "sheet": "The sheet of a workbook, or the matrix of a MATLAB file.",
    "header": "Whether the first row names the columns: true or false.",
    "source": "The column of sources, by name or number; for a matrix, rows or columns.",
    "target": "The column of targets, by name or number.",
    "weight": "The column or attribute of weights, or false.",
    "directed": "false makes every link go both ways.",
    "repeats": "merge (default) or count.",
    "self_links": "keep (default) or drop.",
    "link_types": "hyperlinks (default) or all.",
    "nofollow": "drop (default) or keep.",
    "fragments": "strip (default) or keep.",
    "redirects": "follow (default) or ignore.",
    "external": "keep (default) or drop.",
    "positions": "Keep links in these positions only, such as content,aside.",
    "base_url": "The address at which a folder of HTML files is served.",
    "canonicals": "ignore (default), or follow to merge a page with its canonical one.",
    "position_weights": "true, or weights such as navigation=0.25,footer=0.1.",
    "pages": "A crawler's table of pages, with their status, indexability and titles.",
}


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if not os.path.exists(text):
            raise BadParameter("give a number such as 0.85, or a file.") from None
        return text


def _reading_field(key: str) -> tuple[str, Any, None]:
    option = Option(help=_READING[key], metavar="TEXT", rich_help_panel="Reading the graph")
    return key, Annotated[str | None, option], None


reads_graph = common.with_options(
    "reading", make_dataclass("Reading", map(_reading_field, _READING))
)


def _reading_options(reading: Any) -> dict[str, Any]:
    return {key: _typed(key, text) for key, text in without_none(vars(reading)).items()}


def _typed(key: str, text: str) -> Any:
    flags = ("header", "directed", "weight", "self_links", "position_weights")
    if key in flags and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if key in ("source", "target", "weight") and text.isdecimal():
        return int(text)
    parts = [part.strip() for part in text.split(",")]
    if key == "position_weights":
        try:
            return {name.strip(): float(weight) for name, weight in (p.split("=") for p in parts)}
        except ValueError:
            raise InputError(f'--position-weights is "{text}": give {_READING[key]}') from None
    return parts if key == "positions" else text


@dataclass(frozen=True)
class Surfer:
    """The options that state the surfer, and how to read its tables."""

    damping: Annotated[Any, Option(metavar="D|CSV", parser=_number_or_file, help=_DAMPING)] = 0.85
    teleport: Annotated[Path | None, csv_option("Where teleporting surfers land.")] = None
    dangling: Annotated[Path | None, csv_option("Where dangling pages lead.")] = None
    column: Annotated[
        str | None, Option(metavar="NAME", help="The column of numbers in the --teleport table.")
    ] = None
    unknown: Annotated[
        str | None,
        Option(metavar="TEXT", help="refuse (default) or skip its rows for unknown pages."),
    ] = None

    @property
    def files(self) -> dict[str, Path]:
        return without_none({"teleport": self.teleport, "dangling": self.dangling})

    @property
    def options(self) -> dict[str, Any]:
        """Those of `read_values`."""
        column = int(self.column) if self.column and self.column.isdecimal() else self.column
        return without_none({"column": column, "unknown": self.unknown})

    def read(self, graph: pr.Graph, has_other_table: bool = False) -> dict[str, Any]:
        """The keywords of a `Problem`."""
        if not (self.files or has_other_table):
            mention_idle(self.options, "without --teleport or --dangling")
        keywords = {"damping": self.damping, "teleport": None, "dangling": None}
        for key, file in self.files.items():
            keywords[key] = pr.read_values(file, graph, **self.options) if self.options else file
        return keywords


states_surfer = common.with_options("surfer", Surfer)


def graph_path(name: str) -> Path | str:
    """A file or folder, or else the graph of a shipped instance."""
    from pr_models.io.problem_files import stated_in

    if os.path.exists(name) or name not in pr.instances.names():
        return name
    document, base = stated_in(pr.instances.path(name))
    return base / document["graph"]


def _pages(text: str) -> Any:
    return Option(metavar=PAGES, help=f"{text} Give names, patterns with *, or @FILE.")


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text)


def _count(text: str) -> Any:
    return Option(min=0, metavar="N", help=text)


@reads_graph
@states_surfer
def suggest(
    *,
    graph: GraphPath,
    boost: Annotated[list[str] | None, _pages("The pages whose rank is to rise.")] = None,
    worth: Annotated[
        Path | None, _file("The boosted pages with a value each, such as revenue.")
    ] = None,
    links: Annotated[int | None, _count("How many links to add in all; 10 by default.")] = None,
    related: Annotated[
        bool, Option("--related", help="Link only where the text names the page.")
    ] = False,
    keywords: Annotated[
        Path | None, _file("Rows of page,keyword: your phrases to link. Implies --related.")
    ] = None,
    similarity: Annotated[
        Path | None, csv_option("Judge what is related by your embeddings or similarities.")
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
    surfer: Surfer,
    time_limit: common.TimeLimit = None,
    gap: common.Gap = None,
    json: Json = False,
    out: common.Out = None,
    reading: Any,
) -> None:
    """Find the few links that raise a page's rank most, with no problem file."""
    from pr_models.io.result_writer import check_folder
    from pr_models.site.advice import suggestion, suggestion_record
    from pr_models.site.patterns import in_site, named_pages
    from pr_models.site.view import OwnersView

    if not boost and worth is None and keywords is None:
        raise InputError(
            "no page is to be boosted: give --boost PAGE…, --worth FILE or --keywords FILE."
        )
    view_of = OwnersView if markdown is None else _markdown_view(markdown, graph, out)
    if out is not None:
        check_folder(out)
    web = pr.read_graph(graph_path(graph), **_reading_options(reading))
    given = {"pages": boost, "editable": edit, "targets": to, "protect": protect, "menu": menu}
    options = surfer.read(web, has_other_table=worth is not None)
    options |= {key: named_pages(web, graph, names) for key, names in given.items() if names}
    options |= {"related": similarity or related or bool(markdown), "keywords": keywords}
    options |= {"min_each": min_each, "max_each": max_each, "per_page": per_page}
    if worth is not None:
        options["worth"] = pr.read_values(worth, web, **surfer.options)
    options["exclude"] = in_site(web, graph, exclude or [])
    problem = pr.boost(web, links=links, fair=fair, **options)
    inputs = None if out is None else _inputs(problem, graph, reading, surfer, out)
    solution = solved(problem, inputs, out, json, view_of, time_limit=time_limit, gap=gap)
    if json:
        print_json(suggestion_record(solution))
    else:
        print(suggestion(solution))


def _markdown_view(folder: Path, graph: str, out: Path | None) -> Any:
    from pr_models.site.markdown import Sources
    from pr_models.site.view import OwnersView

    if out is None:
        raise InputError("--markdown writes markdown.patch into the result: give --out FOLDER.")
    if Path(graph_path(graph)).is_file():
        raise InputError("--markdown needs the folder of the built site, in place of a file.")
    return partial(OwnersView, sources=Sources(folder))


def _inputs(problem: pr.Problem, graph: str, reading: Any, surfer: Surfer, folder: Path) -> Inputs:
    """What was read, with a problem file that names it from the result's folder."""
    from pr_models.io.inputs import Inputs
    from pr_models.io.problem_files import path_from
    from pr_models.site.problem_text import boost_text

    path = graph_path(graph)
    source = _reading_options(reading) | {"path": path_from(folder, path)}
    if "pages" in source:
        source["pages"] = path_from(folder, source["pages"])
    head: dict[str, Any] = {"graph": source, "damping": problem.damping}
    inputs = Inputs()
    inputs.keep("graph", source, problem.graph, path)
    for key, file in surfer.files.items():
        name = path_from(folder, file)
        head[key] = {"file": name, **surfer.options} if surfer.options else name
        inputs.keep("table", head[key], getattr(problem, key), file)
    inputs.statement = boost_text(problem, head)
    return inputs


@reads_graph
@states_surfer
def what_if(
    *,
    graph: GraphPath,
    changes: Annotated[Path, Argument(help=_CHANGES)],
    boost: Annotated[list[str] | None, _pages("Pages to show; by default, the targets.")] = None,
    surfer: Surfer,
    json: Json = False,
    reading: Any,
) -> None:
    """Show the exact effect of your own list of link changes, with no optimisation."""
    from pr_models.site.advice import all_effects, effect_tables
    from pr_models.site.patterns import named_pages
    from pr_models.solvers.studies.what_if import effect_of
    from pr_models.web.sets import page_mask

    web = pr.read_graph(graph_path(graph), **_reading_options(reading))
    summary, targets, before, after = effect_of(web, changes, **surfer.read(web))
    shown = page_mask(web, named_pages(web, graph, boost)).nonzero()[0] if boost else targets
    if json:
        effects = all_effects(web, before, after, shown)
        print_json({"changes": summary, "pages": [effect._asdict() for effect in effects]})
        return
    print(", ".join(f"{count:,} {what}" for what, count in summary.items() if count) or "no change")
    for table in effect_tables(web, before, after, shown, "page" if boost else "target"):
        print("", *table, sep="\n")


@reads_graph
@states_surfer
def rank(
    *,
    graph: GraphPath,
    surfer: Surfer,
    top: Annotated[
        int | None, Option(min=1, metavar="N", help="How many pages; 20 on a terminal.")
    ] = None,
    traffic: Annotated[bool, Option("--traffic", help="TrafficRank instead of PageRank.")] = False,
    listed: Annotated[
        str | None, Option("--list", metavar="KIND", help="List orphans, dead-ends or broken.")
    ] = None,
    home: Annotated[
        str | None, Option(metavar="PAGE", help="The page from which clicks are counted.")
    ] = None,
    reading: Any,
) -> None:
    """Show the site's pages by rank, and its faults. To a pipe, print every page's rank as CSV."""
    from pr_models.files.safe_csv import write_csv
    from pr_models.site.health import Health

    if traffic and surfer.files:
        raise InputError("TrafficRank has no teleportation: leave out --teleport and --dangling.")
    if listed is not None:
        one_of("list", listed, ("orphans", "dead-ends", "broken"))
        mention_idle({"top": top}, "with --list")
    if listed is None and not sys.stdout.isatty():
        mention_idle({"home": home}, "on the CSV of ranks")
    web = pr.read_graph(graph_path(graph), **_reading_options(reading))
    keywords = surfer.read(web)
    ranks = pr.traffic_rank(web, surfer.damping) if traffic else pr.pagerank(web, **keywords)
    if listed is not None:
        table = Health(web, ranks, home).listed(listed)
        if sys.stdout.isatty():
            print("\n".join(columns([tuple(table), *zip(*table.values(), strict=True)], "")))
        else:
            write_csv(table, sys.stdout.buffer)
    elif sys.stdout.isatty():
        print(Health(web, ranks, home).overview(top or _SHOWN))
    else:
        order = (-ranks).argsort(kind="stable")[:top]
        write_csv({"page": web.names[order], "rank": ranks[order]}, sys.stdout.buffer)
