"""Advice on hosts: an address in place of a folder, and one site under two names."""

import re
import shlex

import polars as pl

from pr_models.errors import InputError
from pr_models.io.graphs.assembly import ReadReport
from pr_models.site.addresses import NOWHERE, origin_of, resolved
from pr_models.web.graph import Graph, has_links, record_of
from pr_models.web.sets import host_of

#: A path has lost one of the slashes of an address, and may have a folder before it.
_ADDRESS = re.compile(r"(?i)(?:.*?/)??(https?):/+(.+)|(www\.[\w-]+\.[\w.-]+/.*|www\.[\w-]+\.\w+)")
_WGET = (
    "wget --mirror --no-parent --adjust-extension --convert-links --trust-server-names "
    "--no-host-directories --directory-prefix=site"
)


def refuse_web_address(source: str) -> None:
    """For a path that does not exist."""
    found = _ADDRESS.fullmatch(source)
    if found is None:
        return
    address = resolved(NOWHERE, f"{found[1] or 'https'}://{found[2] or found[3]}")
    if address is not None:
        raise InputError(
            f"{address} is an address, and pr-models fetches nothing. Copy the site with\n"
            f"  {_WGET} {shlex.quote(address)}\n"
            f'and then give the folder site, with base_url = "{origin_of(address)}/".'
        )


def remark_on_www(graph: Graph, report: ReadReport) -> None:
    """Say if a crawled host also appears with "www." added or taken away."""
    hosts = pl.Series(list(graph.names), dtype=pl.String).str.extract(r"(?i)^https?://([^/?#:]+)")
    hosts = hosts.str.to_lowercase()
    crawled = hosts.filter(has_links(graph)).drop_nulls().unique().sort().to_list()
    record = record_of(graph)
    if record is not None and record.folder is not None:
        crawled = [host_of(record.folder.root)]
    counts = dict(hosts.value_counts().iter_rows())
    for host in crawled:
        twin = host.removeprefix("www.") if host.startswith("www.") else f"www.{host}"
        if twin in counts:
            report.remarks.append(
                f"{host} and {twin} look like one site, but count as two ({counts[twin]:,} of the "
                f"pages are on {twin}). If they are one, write all addresses with one host."
            )
            return
