"""How the report names a page, and links to it or to a phrase on it."""

from __future__ import annotations

import re
from functools import cached_property
from urllib.parse import quote

from pr_models.language.controls import Reason
from pr_models.site.mentions.titles import own_parts
from pr_models.site.pages import fact, web_address
from pr_models.web.graph import Graph, record_of

#: The words on each side of an anchor, by which a browser tells it from the same words elsewhere.
_BEFORE = re.compile(r"(?:^|(?<=[\s、。，]))[^…]{1,40}$")
_AFTER = re.compile(r"[^…]{1,40}(?=$|[\s、。，])")


class PageLinks:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def title(self, page: str) -> str:
        """Without the site's name; empty if it has none."""
        if "title" not in self.graph.attributes:
            return ""
        return " — ".join(self._titles[self.graph.index(page)])

    def address(self, page: str) -> str | None:
        """On the web; or else that of its file."""
        record = record_of(self.graph)
        file = record.files.get(page) if record and record.files else None
        return web_address(self.graph, page) or (file.absolute().as_uri() if file else None)

    def address_at(self, page: str, reason: Reason) -> str | None:
        """With a text fragment, which makes a browser scroll to the anchor and mark it."""
        address = self.address(page)
        if address is None or not reason.anchor:
            return None
        before, after = reason.around_anchor()
        prefix, suffix = (
            _escaped(found[0]) if found else ""
            for found in (_BEFORE.search(before), _AFTER.match(after))
        )
        parts = prefix and f"{prefix}-", _escaped(reason.anchor), suffix and f"-{suffix}"
        return f"{address.partition('#')[0]}#:~:text={','.join(filter(None, parts))}"

    @cached_property
    def _titles(self) -> list[list[str]]:
        return own_parts([str(title or "") for title in fact(self.graph, "title")])


def _escaped(words: str) -> str:
    return quote(words.strip(), safe="", errors="replace").replace("-", "%2D")
