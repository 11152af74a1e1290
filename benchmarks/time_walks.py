"""Walks that end: a conversion on a real click log, and hitting times."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import polars as pl

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import Job, Settings, figure, timed
from benchmarks.time_greedy import hitting_times

COLUMNS = "problem", "seconds", "value", "bound", "greedy's value"
LINKS = 20


def conversion(data: Data, article: str) -> pr.Problem:
    """The new links into an article that most raise the chance of reaching Mathematics."""
    pages, links = (
        pl.read_csv(data.file(f"wikispeedia-{name}.csv.gz")) for name in ("pages", "links")
    )
    web = pr.Graph.from_edges((a, b, clicks + 0.2) for a, b, clicks in links.iter_rows())
    going_on = 1 - (pages["exits"] + 1) / (pages["views"] + 2)
    return pr.Problem(
        web,
        pr.Links("all", add=[article]),
        maximize=pr.visits("Mathematics"),
        constraints=[pr.added("all", "all") <= LINKS],
        damping=dict(zip(pages["page"], going_on, strict=True)),
        teleport=dict(zip(pages["page"], pages["entrances"], strict=True)),
        until="Mathematics",
    )


def solved(state: Callable[[], pr.Problem]) -> list[str]:
    pr.solve(state(), time_limit=0)  # loads the solvers
    seconds, found = timed(partial(pr.solve, state()))
    checked = pr.verify(found.problem, found).solution
    return [figure(seconds), f"{checked.value:#.4g}", f"{checked.checked_bound:#.4g}"]


def clicks(data: Data) -> list[str]:
    return [*solved(partial(conversion, data, "Geometry")), ""]


def hitting(data: Data, camp: int) -> list[str]:
    case = hitting_times(data)[camp]
    *_, greedy = islice(case.plain_greedy(), LINKS)
    return [*solved(partial(case.problem, LINKS)), f"{greedy:#.4g}"]


def rows(settings: Settings) -> dict[str, Job]:
    return {
        "Wikispeedia": partial(clicks, settings.data),
        "to the liberals": partial(hitting, settings.data, 0),
        "to the conservatives": partial(hitting, settings.data, 1),
    }
