"""What a crawl means: which of its rows are links, and between which pages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from pr_models.errors import InputError, did_you_mean, plural
from pr_models.io.graphs.assembly import Account, Found, by_name
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.selection import host_of

HYPERLINK, REDIRECT, RESOURCE = "hyperlink", "redirect", "resource"
#: The rows that every crawl reader returns. `position` is null where it is not known.
SCHEMA = pl.Schema(
    {
        "source": pl.String,
        "target": pl.String,
        "kind": pl.String,
        "follow": pl.Boolean,
        "position": pl.String,
    }
)


def interpret(
    rows: pl.DataFrame, options: ReadOptions, account: Account, crawled: Sequence[str] = ()
) -> Found:
    """The links of a crawl. Pages get the attribute `crawled`: whether their links are known."""
    visited = pl.Series(values=crawled, dtype=pl.String)
    account.is_crawl = True
    if options.choice("fragments") == "strip":
        rows = rows.with_columns(pl.col("source", "target").str.replace(r"(?s)#.*", ""))
        visited = visited.str.replace(r"(?s)#.*", "")
    redirects = rows.filter(pl.col("kind") == REDIRECT)
    links = rows.filter(pl.col("kind") != REDIRECT)

    def keep(wanted: pl.Expr | pl.Series, noun: str) -> None:
        nonlocal links
        before = len(links)
        links = links.filter(wanted)
        account.drop(before - len(links), noun)

    if options.choice("link_types") == "hyperlinks":
        keep(pl.col("kind") == HYPERLINK, "image, script or other non-hyperlink row")
    keep(~pl.col("target").str.contains(r"(?i)^(mailto|tel|javascript|data):|^$"), "non-page link")
    visited = pl.concat([visited, links["source"].unique()]).unique()
    if options.choice("nofollow") == "drop":
        keep(pl.col("follow"), "nofollow link")
    if options.positions is not None:
        keep(_in_positions(links["position"], options.positions), "other-position link")
    if options.choice("redirects") == "follow":
        moved = _destinations(redirects, account)
        keep(~pl.col("source").is_in(list(moved)), "redirecting-page link")
        links = links.with_columns(pl.col("target").replace(moved))
        visited = visited.filter(~visited.is_in(list(moved)))
    else:
        account.drop(len(redirects), "redirect")
    if options.choice("external") == "drop":
        hosts = set(map(host_of, visited))
        inside = [page for page in links["target"].unique() if host_of(page) in hosts]
        keep(pl.col("target").is_in(inside), "external link")
    if links.is_empty() and not len(crawled):
        lost = f" Left out: {', '.join(account.left_out)}." if account.left_out else ""
        lost += "".join(f" {remark}" for remark in account.remarks)
        raise InputError(f"no link is left.{lost} Export hyperlinks, or change the options.")
    found = by_name(links["source"], links["target"], visited)
    known = pl.Series(values=found.names, dtype=pl.String).is_in(visited.implode()).to_numpy()
    return replace(found, attributes={"crawled": known})


def _in_positions(positions: pl.Series, wanted: Sequence[str]) -> pl.Series:
    positions = positions.str.to_lowercase()
    known = positions.drop_nulls().unique().sort().to_list()
    if not known:
        raise InputError("positions were asked for, but this crawl does not record them.")
    usual = {"content", "navigation", "header", "footer", "aside", "sidebar", "head"}
    wanted = [name.lower() for name in wanted]
    unknown = [name for name in wanted if name not in usual and name not in known]
    if unknown:
        position = unknown[0]
        raise InputError(f'no link has the position "{position}". {did_you_mean(position, known)}')
    return positions.is_in(wanted).fill_null(False)


def _destinations(redirects: pl.DataFrame, account: Account) -> dict[str, str]:
    """Where each chain of redirects ends. An address whose chain never ends stays a page."""
    redirects = redirects.filter(pl.col("source") != pl.col("target"))
    if redirects.is_empty():
        return {}
    redirects = redirects.unique("source", keep="first", maintain_order=True)
    found = by_name(redirects["source"], redirects["target"])
    step = np.arange(found.size)
    step[found.sources] = found.targets
    end = step
    for _ in range(found.size.bit_length()):
        end = end[end]  # each pass doubles the number of redirects followed
    terminates = step[end] == end
    followed = terminates & (step != np.arange(found.size))
    account.remarks.append(f"Followed {plural(int(followed.sum()), 'redirect')}.")
    if not terminates.all():
        looping = int((~terminates).sum())
        account.remarks.append(f"{plural(looping, 'redirect')} in a loop stayed as pages.")
    names = np.array(found.names, object)
    return dict(zip(names[followed], names[end[followed]], strict=True))
