"""Finding a page of a web site by any spelling of its address."""

from collections import Counter
from functools import cached_property

from pr_models.site.addresses import is_web_address, normal_form, origin_of
from pr_models.web.graph import Graph, has_links, places_of, record_of


class AddressIndex:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def find(self, name: str) -> int | None:
        """A page of a folder is found by its address, and a page of the main host by its path."""
        record = record_of(self._graph)
        file = record.folder.file_named(name) if record and record.folder else None
        if file is not None and file in places_of(self._graph):
            return places_of(self._graph)[file]
        if is_web_address(name):
            return self._places.get(normal_form(name))
        if not name.startswith("/"):
            return None
        addresses = (normal_form(origin + name) for origin in self.main_origins)
        return next((self._places[known] for known in addresses if known in self._places), None)

    @cached_property
    def main_origins(self) -> list[str]:
        """The http and https origins of the host that has the most pages with links."""
        linking = filter(is_web_address, self._graph.names[has_links(self._graph)])
        ranked = [origin for origin, _ in Counter(map(origin_of, linking)).most_common()]
        return [o for o in ranked if o.partition("://")[2] == ranked[0].partition("://")[2]]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {normal_form(name): place for name, place in places_of(self._graph).items()}
