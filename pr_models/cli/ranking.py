"""`rank`."""

from __future__ import annotations

import sys
from typing import Annotated, Any

from typer import Option

import pr_models as pr
from pr_models.cli.common import (
    Column,
    Damping,
    Dangling,
    GraphPath,
    JumpTables,
    Teleport,
    Unknown,
    graph_path,
    mention_idle,
    reads_graph,
)
from pr_models.display.formatting import columns
from pr_models.errors import one_of

#: How many pages a terminal shows, unless --top is given.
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
        one_of("list", listed, ("orphans", "dead-ends", "broken"))
        mention_idle({"top": top}, "with --list")
    if listed is None and not sys.stdout.isatty():
        mention_idle({"home": home}, "on the CSV of ranks")
    tables = JumpTables.of(teleport, dangling, column, unknown)
    web = pr.read_graph(graph_path(graph), **reading)
    surfer = tables.read(web)
    ranks = pr.traffic_rank(web, damping) if traffic else pr.pagerank(web, damping, **surfer)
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
