"""One HTML file as a browser would read it: its encoding, its references and what it declares."""

import codecs
import html.entities
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import webencodings
from selectolax.lexbor import LexborHTMLParser

from pr_models.files.decoding import is_utf8, refusing, xml_encoding
from pr_models.site.crawls.directives import UNENDORSED, Robots, refresh, robots
from pr_models.site.crawls.record import HYPERLINK, REDIRECT, RESOURCE, Link

#: Browsers look for a declared encoding in the first kilobyte, and start again if one comes later.
_HEAD_BYTES = 2**16
#: Later positions win. A header or footer of an article or section is part of the content.
_POSITIONS = {
    "aside": "aside, [role~=complementary]",
    "header": "header, [role~=banner]",
    "navigation": "nav, [role~=navigation]",
    "footer": "footer, [role~=contentinfo]",
}
#: Elements that a script may turn into links, such as `<router-link to>`.
CUSTOM_LINKS = "[href]:not(a, area, link, base, svg *), [to]:not(a, svg *)"
_SECTIONS = ("article", "aside", "main", "nav", "section")
_SECTION_ROLES = ("article", "complementary", "main", "navigation", "region")
_OTHER_CHARSET = re.compile(rb"""charset(?!=["']?utf-8)""")
_XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
#: An anchor is kept up to this length.
_ANCHOR_LENGTH = 200


class Page(NamedTuple):
    references: list[Link]  # with their targets as written
    base: str | None
    canonical: str | None
    own_address: str | None  # by a canonical tag, or else by an Open Graph tag
    robots: Robots
    title: str | None
    language: str | None
    custom_links: list[str]  # their tags


def decoded(data: bytes, encoding: str | None) -> str:
    return decoded_with_codec(data, encoding)[0]


def decoded_with_codec(data: bytes, encoding: str | None) -> tuple[str, codecs.CodecInfo]:
    """A byte-order mark counts first, then the given encoding, then the declared one."""
    chosen = _given(encoding) if encoding else _declared(data)
    text, used = webencodings.decode(data, chosen, errors="replace")
    return text, used.codec_info


def parsed(name: str, text: str, malformed: list[str]) -> Any:
    """The tree of a file. If it should be XML and is not, its name is added to `malformed`."""
    converted = _as_html(text) if _is_xhtml(name, text) else text
    if converted is None:
        malformed.append(name)
    return LexborHTMLParser(converted or text)


def _is_xhtml(name: str, text: str) -> bool:
    """Whether a server would send the file as XML."""
    name = name.lower()
    is_declared = text.startswith("<?xml") and not name.endswith((".html", ".htm"))
    return name.endswith(".xhtml") or is_declared


def _as_html(xhtml: str) -> str | None:
    """The same elements in HTML's syntax, where `<script/>` would not end. None if malformed."""
    parser = ElementTree.XMLParser()
    parser.entity.update({name.rstrip(";"): text for name, text in html.entities.html5.items()})
    try:
        root = ElementTree.fromstring(xhtml.lstrip(), parser)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
            if _XML_LANG in element.attrib:
                element.set("lang", element.attrib.pop(_XML_LANG))
        return "<!doctype html>" + ElementTree.tostring(root, "unicode", method="html")
    except (ElementTree.ParseError, RecursionError, ValueError):
        return None


def read_page(name: str, tree: Any) -> Page:
    metas = [meta for meta in tree.css("meta[content]") if not _is_within(meta, ("noscript",))]
    rules = robots(*_contents(metas, "name", "robots"), *_contents(metas, "name", "googlebot"))
    canonical = _attribute(tree, "head > link[rel~=canonical i][href]", "href")
    # Browsers obey the first refresh that is well formed.
    refreshes = map(refresh, _contents(metas, "http-equiv", "refresh"))
    moved = next((target for target in refreshes if target is not None), "")
    redirects = [Link(name, moved, REDIRECT, position="head")] if moved else []
    title = tree.css_first("head > title") or tree.css_first("body > title")
    return Page(
        references=[*redirects, *_links(name, tree, rules.followed)],
        base=_attribute(tree, "base[href]", "href"),
        canonical=canonical,
        own_address=canonical or next(_contents(metas, "property", "og:url"), None),
        robots=rules,
        title=(title and " ".join(title.text().split())) or None,
        language=_attribute(tree, "html[lang]", "lang"),
        custom_links=[node.tag for node in tree.css(CUSTOM_LINKS)],
    )


def _given(label: str) -> Any:
    with refusing(LookupError, f'unknown encoding "{label}": try utf-8 or cp1252.'):
        return webencodings.lookup(label) or webencodings.Encoding(label, codecs.lookup(label))


def _declared(data: bytes) -> Any:
    if data.isascii() and b"\x1b" not in data:
        return webencodings.UTF8
    # Most pages name no encoding but UTF-8, and then need not be parsed for it.
    names_no_other = not (_OTHER_CHARSET.search(data[:_HEAD_BYTES].lower()) or xml_encoding(data))
    if names_no_other and is_utf8(data):
        return webencodings.UTF8
    labels = []
    for meta in LexborHTMLParser(data[:_HEAD_BYTES].decode("latin-1")).css("meta"):
        labels.append(meta.attributes.get("charset"))
        for content in _contents([meta], "http-equiv", "content-type"):
            labels += re.findall(r"""(?i)charset\s*=\s*["']?([^\s;"']+)""", content)
    for label in filter(None, [*labels, xml_encoding(data)]):
        found = webencodings.lookup(label)
        if found is not None:
            # A tag that could be read as ASCII is not in UTF-16, whatever it says.
            instead = {"utf-16le": "utf-8", "utf-16be": "utf-8", "x-user-defined": "windows-1252"}
            return webencodings.lookup(instead.get(found.name, found.name))
    return "utf-8" if is_utf8(data) else "windows-1252"


def _attribute(tree: Any, selector: str, name: str) -> str | None:
    node = tree.css_first(selector)
    return (node and (node.attributes.get(name) or "").strip()) or None


def _contents(metas: list[Any], key: str, value: str) -> Iterator[str]:
    for meta in metas:
        if (meta.attributes.get(key) or "").strip().lower() == value:
            yield meta.attributes.get("content") or ""


def _is_within(node: Any, tags: tuple[str, ...], roles: tuple[str, ...] = ()) -> bool:
    while (node := node.parent) is not None and node.is_element_node:
        if node.tag in tags or node.attributes.get("role") in roles:
            return True
    return False


def _links(page: str, tree: Any, followed: bool) -> Iterator[Link]:
    """The hyperlinks, and then the resources."""
    positions = {
        link.mem_id: name
        for name, selector in _POSITIONS.items()
        for part in tree.css(selector)
        if _is_landmark(part)
        for link in part.css("a[href], area[href]")
    }
    for link in tree.css("a[href], area[href]"):
        attributes = link.attributes
        rel = attributes.get("rel")
        follow = followed and not (rel and re.search(UNENDORSED, rel))
        position, anchor = positions.get(link.mem_id, "content"), link.text()[:_ANCHOR_LENGTH]
        yield Link(page, attributes.get("href") or "", HYPERLINK, follow, position, anchor)
    for node in tree.css("img[src], script[src], iframe[src], link[href]"):
        written = node.attributes.get("src") or node.attributes.get("href") or ""
        yield Link(page, written, RESOURCE, position="content")


def _is_landmark(part: Any) -> bool:
    is_scoped = part.tag in ("header", "footer") and "role" not in part.attributes
    return not (is_scoped and _is_within(part, _SECTIONS, _SECTION_ROLES))
