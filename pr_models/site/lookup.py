"""Finding a page of a web site by any spelling of its address."""

from collections import Counter
from functools import cached_property

from pr_models.site.addresses import is_web_address, normal_form, origin_of
from pr_models.web.graph import Graph, has_links, places_of, record_of


def places_with_copies(graph: Graph) -> dict[str, int]:
    """By name. A copy that was merged into its canonical page has the place of that page."""
    places, record = places_of(graph), record_of(graph)
    merged = record.merged if record else {}
    return {copy: places[page] for copy, page in merged.items() if page in places} | dict(places)


class AddressIndex:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def find(self, name: str) -> int | None:
        """A page of a folder is found by its address, and a page of the main host by its path."""
        record = record_of(self._graph)
        file = record.folder.file_named(name) if record and record.folder else None
        origins = self.main_origins if name.startswith("/") else []
        spellings = [file, *(normal_form(origin + name) for origin in ("", *origins))]
        return next((self._places[known] for known in spellings if known in self._places), None)

    @cached_property
    def main_origins(self) -> list[str]:
        """The http and https origins of the host that has the most pages with links."""
        linking = filter(is_web_address, self._graph.names[has_links(self._graph)])
        ranked = [origin for origin, _ in Counter(map(origin_of, linking)).most_common()]
        return [o for o in ranked if o.partition("://")[2] == ranked[0].partition("://")[2]]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {normal_form(name): place for name, place in places_with_copies(self._graph).items()}
