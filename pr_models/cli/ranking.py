"""`rank`."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import pr_models as pr
from pr_models.cli.common import (
    Column,
    Damping,
    Dangling,
    GraphPath,
    Landings,
    Teleport,
    Unknown,
    graph_path,
    mention_idle,
    reads_graph,
)
from pr_models.display.formatting import columns
from pr_models.errors import notices, one_of, plural

if TYPE_CHECKING:
    from pr_models.numerics.arrays import Array
    from pr_models.site.health import Health

_LISTS = ("orphans", "dead-ends", "broken")
_SHOWN = 20


@reads_graph
def rank(
    graph: GraphPath,
    damping: Damping = 0.85,
    teleport: Teleport = None,
    dangling: Dangling = None,
    column: Column = None,
    unknown: Unknown = None,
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
    *,
    reading: dict[str, Any],
) -> None:
    """Show the site's pages by rank, and its faults. To a pipe, print every page's rank as CSV."""
    from pr_models.files.safe_csv import write_csv
    from pr_models.site.health import Health

    if traffic and (teleport or dangling):
        raise pr.InputError(
            "TrafficRank has no teleportation: leave out --teleport and --dangling."
        )
    if listed is not None:
        one_of("list", listed, _LISTS)
        mention_idle({"top": top}, "with --list")
    if listed is None and not sys.stdout.isatty():
        mention_idle({"home": home}, "on the CSV of ranks")
    landings = Landings.of(teleport, dangling, column, unknown)
    web = pr.read_graph(graph_path(graph), **reading)
    surfer = landings.read(web)
    ranks = pr.traffic_rank(web, damping) if traffic else pr.pagerank(web, damping, **surfer)
    order = (-ranks).argsort(kind="stable")
    if listed is not None:
        table = _listed(web, Health.of(web, ranks, home), listed)
        if sys.stdout.isatty():
            print("\n".join(columns([tuple(table), *zip(*table.values(), strict=True)], "")))
        else:
            write_csv(table, sys.stdout.buffer)
    elif sys.stdout.isatty():
        print("\n".join(_overview(web, Health.of(web, ranks, home), ranks, order, top or _SHOWN)))
    else:
        write_csv({"page": web.names[order[:top]], "rank": ranks[order[:top]]}, sys.stdout.buffer)


def _listed(web: pr.Graph, health: Health, kind: str) -> dict[str, Any]:
    if kind == "broken":
        if not _knows_broken_links(web):
            notices.warning("This input gives no statuses, so its broken links are not known.")
        return {
            end: [link[k] for link in health.broken] for k, end in enumerate(("source", "target"))
        }
    return {"page": web.names[health.orphans if kind == "orphans" else health.dead_ends]}


def _knows_broken_links(web: pr.Graph) -> bool:
    from pr_models.web.graph import record_of

    record = record_of(web)
    return "status" in web.attributes or (record is not None and record.folder is not None)


def _overview(web: pr.Graph, health: Health, ranks: Array, order: Array, top: int) -> list[str]:
    from pr_models.display.formatting import printable
    from pr_models.site.health import scores
    from pr_models.site.pages import shared_origin

    own = order[health.own[order]]
    score = scores(ranks, health.own)
    origin = shared_origin(web.names[own[:top]])
    rows = [
        (
            score[page],
            f"{ranks[page]:.3g}",
            f"{health.inlinks[page]:,}",
            f"{health.depth[page]:.0f}".replace("inf", "-"),
            web.names[page].removeprefix(origin),
        )
        for page in own[:top]
    ]
    lines = columns([("score", "rank", "inlinks", "clicks", f"page {origin}"), *rows], "")
    if len(own) > top:
        lines.append(f"… and {len(own) - top:,} more of the site's pages: use --top.")
    if len(own) < len(web):
        lines.append(f"{plural(len(web) - len(own), 'page')} of other hosts are in the CSV only.")
    is_crawl = "crawled" in web.attributes
    dead_ends = plural(int(health.dead_ends.sum()), "dead end")
    counts = [
        plural(int(health.orphans.sum()), "orphan"),
        dead_ends if is_crawl else f"{dead_ends} or uncrawled",
        plural(len(health.broken), "broken link")
        if _knows_broken_links(web)
        else "broken links not known",
    ]
    return [
        *lines,
        "",
        f"The score is the rank on a logarithmic scale from 0 to 100. Clicks are from "
        f"{printable(web.names[health.home])}.",
        f"{', '.join(counts)}. To see them: --list {', '.join(_LISTS[:2])} or {_LISTS[2]}.",
    ]
