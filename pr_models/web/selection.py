"""The tests by which `Graph.pages` selects a set."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pr_models.errors import InputError, did_you_mean, plural
from pr_models.numerics.arrays import Array, frozen, mask_of
from pr_models.web.graph import Graph, places_of
from pr_models.web.sets import PageSet, label_of, page_mask, settled

_HOST = re.compile(r"(?:[A-Za-z][A-Za-z0-9+.-]*:)?//(?:[^/?#@]*@)?(\[[^\]]*\]|[^/?#:]*)")


def host_of(name: str) -> str:
    """The host of a URL in lower case; empty for a name that is no URL."""
    found = _HOST.match(name)
    return found[1].lower() if found else ""


def select(
    graph: Graph,
    names: Iterable[Any] | None,
    file: str | Path | None,
    tests: Mapping[str, str],
    attributes: Mapping[str, Any],
) -> PageSet:
    """The work of `Graph.pages`."""
    masks = [np.ones(len(graph), bool)]
    labels = []
    if names is not None:
        names = settled(names)  # type: ignore[assignment]
        masks.append(page_mask(graph, names))
        labels.append(label_of(names))
    if file is not None:
        from pr_models.files.lists import read_pages

        masks.append(mask_of(read_pages(file, places_of(graph), graph.indices), len(graph)))
        labels.append(f'file = "{Path(file).name}"')
    for key, text in tests.items():
        masks.append(_by_name(graph.names, key, text))
        labels.append(f'{key} = "{text}"')
    for key, wanted in attributes.items():
        masks.append(_by_attribute(graph, key, wanted))
        labels.append(f"{key} = {wanted!r}")
    mask = np.logical_and.reduce(masks)
    label = ", ".join(labels)
    if not mask.any():
        raise InputError(f"the set matches no page ({label}). {_hint(graph, tests, attributes)}")
    if "=" in label:
        label = f"{{{label}}}"
    return PageSet(graph, frozen(mask), label or "all")


def _by_name(names: Array, key: str, text: str) -> Array:
    if not isinstance(text, str):
        raise InputError(f"{key} is {text!r}: give text in quotes.")
    if key == "host":
        host = host_of(text) or text.lower()
        return np.fromiter((host_of(name) == host for name in names), bool, len(names))
    try:
        pattern = re.compile(text if key == "regex" else re.escape(text))
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f'regex "{text}" is malformed: {error}.') from None
    test = pattern.match if key == "prefix" else pattern.search
    return np.fromiter(map(bool, map(test, names)), bool, len(names))


def _by_attribute(graph: Graph, key: str, wanted: Any) -> Array:
    if key not in graph.attributes:
        known = ["contains", "prefix", "regex", "host", "file", *graph.attributes]
        raise InputError(f'"{key}" is no test and no node attribute. {did_you_mean(key, known)}')
    choices = wanted if isinstance(wanted, list | tuple | set) else [wanted]
    values = graph.attributes[key].astype(object)
    mask = np.zeros(len(graph), bool)
    for choice in choices:
        # Formats differ in whether they keep a number's type, so its text matches too.
        mask |= (values == choice) | (values == str(choice))
    return mask


def _hint(graph: Graph, tests: Mapping[str, str], attributes: Mapping[str, Any]) -> str:
    for key, text in tests.items():
        loose = re.compile(re.escape(text.strip("/")), re.IGNORECASE)
        found = [hit[0] for hit in map(loose.search, graph.names) if hit]
        if found and not _by_name(graph.names, key, text).any():
            spelt, pages = Counter(found).most_common(1)[0]
            return f'"{spelt}" is in {plural(pages, "page")}: did you mean that?'
    if attributes:
        key = next(iter(attributes))
        values = sorted(set(map(str, graph.attributes[key])))
        return f'"{key}" takes the values {", ".join(values[:10])}.'
    return f'Pages of this graph have names like "{graph.names[0]}".'
