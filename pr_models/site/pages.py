"""The pages of one site within a graph, and how to show them to the site's owner."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from pr_models.numerics.arrays import Array
from pr_models.site.addresses import is_web_address
from pr_models.web.graph import Graph, given_names, has_links
from pr_models.web.sets import host_of

_HTML_TYPES = ("text/html", "application/xhtml+xml")
_OTHER_FILE = re.compile(
    r"(?i)\.(pdf|docx?|xlsx?|pptx?|od[tsp]|rtf|txt|csv|xml|json|ics|zip|gz|tgz|bz2|tar|exe|dmg|"
    r"png|jpe?g|gif|svg|webp|ico|bmp|tiff?|mp[34g]|mov|avi|wav|swf|css|js|ps|eps)([?#]|$)"
)


def fact(graph: Graph, name: str) -> Array:
    """An attribute, with None for each page if the graph lacks it."""
    return graph.attributes.get(name, np.full(len(graph), None)).astype(object)


def crawled(graph: Graph) -> Array:
    """Unless a crawl says, the pages with a link count as crawled."""
    return np.asarray(graph.attributes.get("crawled", has_links(graph)), bool)


def flags(graph: Graph, test: Callable[[str], object]) -> Array:
    """Which names pass a test. None does if pages are only numbered."""
    if given_names(graph) is None:
        return np.zeros(len(graph), bool)
    return np.fromiter(map(bool, map(test, graph.names)), bool, len(graph))


def is_html(graph: Graph) -> Array:
    """By the content type, and where that is not known, by the suffix."""
    types = fact(graph, "content_type")
    is_known = np.not_equal(types, np.array(None))
    by_type = np.logical_or.reduce([types == known for known in _HTML_TYPES])
    return np.where(is_known, by_type, ~flags(graph, _has_other_suffix))


def own_pages(graph: Graph, like: Iterable[str] | None = None) -> Array:
    """The pages on the hosts of some pages; by default, on the host with the most crawled pages."""
    if given_names(graph) is None:
        return np.ones(len(graph), bool)
    hosts = np.fromiter(map(host_of, graph.names), object, len(graph))
    if like is None:
        wanted = [host for host, _ in Counter(hosts[crawled(graph)]).most_common(1)] or [hosts[0]]
    else:
        wanted = list(set(map(host_of, like)))
    return np.logical_or.reduce([hosts == host for host in wanted or [None]])


def shared_origin(pages: Iterable[str]) -> str:
    """The scheme and host that all these addresses start with; empty if they differ."""
    origins = {found[0] if (found := re.match("https?://[^/]+(?=/)", p)) else "" for p in pages}
    return origins.pop() if len(origins) == 1 else ""


def _has_other_suffix(name: str) -> bool:
    """The end of a host's name, as in example.zip, is no suffix."""
    path = name.split("/", 3)[3:] if is_web_address(name) else [name]
    return bool(path and _OTHER_FILE.search(path[0].partition("?")[0]))
