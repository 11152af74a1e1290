"""A small graph as lines of text, as an SVG image for Markdown, or in TikZ."""

import base64
import cmath

#: The picture's size as `width + height·i`, and a page's radius, in points.
_SIZE = complex(300, 120)
_RADIUS = 9
#: More pages than this get a larger picture.
_FEW_PAGES = 12
#: The angle by which a link curves, so that two opposite links do not overlap.
_BEND = 0.25
_MARKED = "FFE1A1"

Links = list[tuple[int, int]]


def graph_picture(format: str, labels: list[str], links: Links, marked: list[bool]) -> str:
    if format == "text":
        return "\n".join(_line(page, labels, links, marked[page]) for page in range(len(labels)))
    scale = max(1.0, len(labels) / _FEW_PAGES) ** 0.5
    size = complex(_SIZE.real * min(scale, 1.5), _SIZE.imag * scale**2)
    places = _layout(len(labels), links, size)
    if format == "latex":
        return _tikz(labels, links, marked, places)
    image = base64.b64encode(_svg(labels, links, marked, places, size).encode()).decode()
    return f"![The graph](data:image/svg+xml;base64,{image})"


def _line(page: int, labels: list[str], links: Links, is_marked: bool) -> str:
    targets = [labels[target] for source, target in links if source == page]
    name = f"[{labels[page]}]" if is_marked else f" {labels[page]} "
    return f"   {name} → {', '.join(targets) or 'no link'}"


def _layout(count: int, links: Links, size: complex) -> list[complex]:
    """Linked pages lie near each other, and the longer axis is the horizontal one."""
    import networkx as nx
    import numpy as np

    graph = nx.empty_graph(count)
    graph.add_edges_from(links)
    place = nx.kamada_kawai_layout if nx.is_connected(graph) else nx.circular_layout
    points = np.array([point for _, point in sorted(place(graph).items())])
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    spans = np.ptp(points, axis=0)
    parts = np.where(spans > 1e-6, (points - points.min(axis=0)) / np.maximum(spans, 1e-6), 0.5)
    return [complex(x * size.real, y * size.imag) for x, y in parts.tolist()]


def _tikz(labels: list[str], links: Links, marked: list[bool], places: list[complex]) -> str:
    lines = [
        rf"\definecolor{{marked}}{{HTML}}{{{_MARKED}}}",
        r"\begin{center}\begin{tikzpicture}[x=1pt, y=-0.8pt, >=stealth]",
    ]
    for page, place in enumerate(places):
        style = "circle, draw, inner sep=2pt"
        if marked[page]:
            style += ", fill=marked"
        lines.append(
            rf"\node[{style}] (p{page}) at ({place.real:.0f}, {place.imag:.0f}) {{{labels[page]}}};"
        )
    for source, target in links:
        shape = "loop above" if source == target else "bend left=14"
        lines.append(rf"\path[->] (p{source}) edge[{shape}] (p{target});")
    return "\n".join([*lines, r"\end{tikzpicture}\end{center}"])


def _svg(
    labels: list[str], links: Links, marked: list[bool], places: list[complex], size: complex
) -> str:
    margin = 3 * _RADIUS
    width, height = size.real + 2 * margin, size.imag + 2 * margin
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{1.5 * width:.0f}" '
        f'viewBox="{-margin} {-margin} {width:.0f} {height:.0f}" style="background: white" '
        'font-family="sans-serif" font-size="9" text-anchor="middle">',
        '<marker id="tip" viewBox="0 -3 7 6" refX="7" markerWidth="7" markerHeight="6" '
        'orient="auto"><path d="M0 -3L7 0L0 3z"/></marker>',
    ]
    for source, target in links:
        curve = _curve(places[source], places[target])
        parts.append(f'<path d="{curve}" fill="none" stroke="black" marker-end="url(#tip)"/>')
    for label, place, is_marked in zip(labels, places, marked, strict=True):
        x, y, fill = f"{place.real:.1f}", f"{place.imag:.1f}", _MARKED if is_marked else "FFFFFF"
        parts.append(f'<circle cx="{x}" cy="{y}" r="{_RADIUS}" fill="#{fill}" stroke="black"/>')
        parts.append(f'<text x="{x}" y="{y}" dy="3">{label}</text>')
    return "".join([*parts, "</svg>"])


def _curve(start: complex, end: complex) -> str:
    """From the rim of one page to that of the other."""
    if start == end:
        leaving, arriving, reach = cmath.rect(1, -2.2), cmath.rect(1, -0.9), 3.2 * _RADIUS
    else:
        direction = (end - start) / abs(end - start)
        leaving, arriving = direction * cmath.rect(1, -_BEND), -direction * cmath.rect(1, _BEND)
        reach = abs(end - start) / 3
    points = (
        start + _RADIUS * leaving,
        start + reach * leaving,
        end + reach * arriving,
        end + _RADIUS * arriving,
    )
    first, *others = (f"{point.real:.1f} {point.imag:.1f}" for point in points)
    return f"M{first}C{' '.join(others)}"
