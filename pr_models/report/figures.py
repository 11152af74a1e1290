"""Matplotlib figures. They are made without pyplot, so that they open no window."""

import base64
import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from pr_models.display.formatting import as_html, short
from pr_models.numerics.arrays import Array, csr, scale_rows
from pr_models.problems.problem import model_of
from pr_models.report.overview import movers
from pr_models.results.changes import arrays_of
from pr_models.results.solution import Solution, chain_of

GAIN, LOSS, PLAIN, SITE = "#0b6bcb", "#d1501c", "#b4b9c0", "#ffe1a1"
#: A graph of up to this many pages is drawn whole.
_DRAWN = 16
#: Of a larger graph, this many pages get a node of their own.
_SINGLED = 10
#: The pages whose rank changes most get this many of those nodes first.
_TOP_MOVERS = 3
#: Of the unchanged links, about this many of the busiest are drawn.
_ARROWS = 45


def graph_figure(solution: Solution) -> Figure:
    """Before and after. A large graph is reduced to its main pages and two aggregates."""
    model, changes = model_of(solution.problem), arrays_of(solution.changes)
    n = len(solution.problem.graph)
    node, labels = _nodes(solution)
    merge = csr(1, np.arange(n), node, (n + 1, len(labels)))
    controlled = np.bincount(node, model.action_sets.controlled[:n]) > 0
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    # Links that lose are marked where they still stand, and links that gain where they first do.
    panels = (
        ("before", model.surfer.present, LOSS, changes.share < changes.before),
        ("after", chain_of(solution), GAIN, changes.share > changes.before),
    )
    for axes, (title, chain, colour, moved) in zip(figure.subplots(1, 2), panels, strict=True):
        flow = (merge.T @ scale_rows(chain.rows, np.append(chain.pagerank, 0)) @ merge).toarray()
        marked = np.zeros(flow.shape, bool)
        marked[node[changes.source[moved]], node[changes.target[moved]]] = True
        circles = _draw_nodes(axes, labels, np.bincount(node, chain.pagerank), controlled)
        _draw_links(axes, circles, flow, marked, colour)
        axes.set(title=title, xlim=(-1.95, 1.95), ylim=(-1.45, 1.45), aspect="equal")
        axes.set_axis_off()
    keys = {"link": PLAIN, "removed or weakened": LOSS, "added or strengthened": GAIN}
    handles = [Line2D([], [], color=colour, label=name) for name, colour in keys.items()]
    meaning = "controlled; area follows rank"
    handles.append(Line2D([], [], marker="o", ls="", mfc=SITE, mec="k", ms=10, label=meaning))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def movers_figure(solution: Solution) -> Figure:
    """The pages whose rank rises and falls most."""
    shown = movers(solution)[::-1]
    figure = Figure(figsize=(9, 1 + 0.27 * max(len(shown), 2)), layout="constrained")
    axes = figure.subplots()
    places = np.arange(len(shown))
    colours = [GAIN if mover.change > 0 else LOSS for mover in shown]
    bars = axes.barh(places, [mover.change for mover in shown], color=colours)
    percents = [f"{mover.change / mover.before:+.1%}" if mover.before else "" for mover in shown]
    axes.bar_label(bars, percents, padding=3, size=8)
    axes.set_yticks(places, [short(mover.page, 50) for mover in shown], parse_math=False)
    is_rank = model_of(solution.problem).surfer.has_one_damping
    axes.set_xlabel("change in PageRank" if is_rank else "change in the visits of a walk")
    axes.use_sticky_edges = False
    axes.margins(x=0.15)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def curve_figure(parameter: str, objective: str, rows: Sequence[dict[str, Any]]) -> Figure:
    """A trade-off curve, with a cross under each point that has no strategy."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    solved = [row for row in rows if row["value"] is not None]
    at = [row["at"] for row in solved]
    axes.plot(at, [row["value"] for row in solved], "o-", color=GAIN, label="value")
    axes.plot(at, [row["bound"] for row in solved], "--", color="k", lw=1, label="proved bound")
    for status in dict.fromkeys(row["status"] for row in rows if row["value"] is None):
        missing = [row["at"] for row in rows if row["status"] == status]
        colour = LOSS if status == "infeasible" else PLAIN
        by_height = axes.get_xaxis_transform()
        axes.plot(missing, [0.04] * len(missing), "x", label=status, c=colour, transform=by_height)
    axes.set_xlabel(short(parameter, 80), parse_math=False)
    axes.set_ylabel(short(objective, 50), parse_math=False)
    axes.legend(frameon=False)
    return figure


def notebook_view(solution: Solution) -> str:
    """As an image, an SVG can run no script. Its text is left for the browser's fonts to set."""
    figure, data = graph_figure(solution), BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "pr-models"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        figure.savefig(data, format="svg", metadata={"Date": None})
    image = "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
    return f'{as_html(solution)}<img style="max-width: 100%" alt="Before and after" src="{image}">'


def _nodes(solution: Solution) -> tuple[Array, list[str]]:
    """The node that each page is drawn in, and the nodes' labels."""
    model = model_of(solution.problem)
    names = solution.problem.graph.names
    changes = arrays_of(solution.changes)
    if len(names) <= _DRAWN:
        return np.arange(len(names)), [short(name, 24) for name in names]
    movement = np.abs(solution.rank - model.surfer.present.pagerank)
    movers = np.argsort(-movement, kind="stable")[:_SINGLED].tolist()
    ends = np.column_stack([changes.source, changes.target])[:_SINGLED].ravel().tolist()
    candidates = dict.fromkeys([*movers[:_TOP_MOVERS], *ends, *movers])
    singled = list(candidates)[:_SINGLED]
    node = np.where(model.action_sets.controlled[:-1], len(singled), len(singled) + 1)
    node[singled] = np.arange(len(singled))
    used, node, sizes = np.unique(node, return_inverse=True, return_counts=True)
    kinds = {len(singled): "controlled", len(singled) + 1: "other"}
    return node, [
        f"{size:,} {kinds[k]} pages" if k in kinds else short(names[singled[k]], 24)
        for k, size in zip(used, sizes, strict=True)
    ]


def _draw_nodes(axes: Any, labels: list[str], rank: Array, controlled: Array) -> list[Circle]:
    """A ring of discs that grow with the rank, labelled on the outside."""
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(labels)) / len(labels)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = 0.045 + 0.17 * np.sqrt(rank)
    sides = np.select([places[:, 0] > 0.1, places[:, 0] < -0.1], ["left", "right"], "center")
    circles = []
    for k, label in enumerate(labels):
        fill = SITE if controlled[k] else "w"
        circle = Circle(places[k], radii[k], fc=fill, ec="k", lw=0.8, zorder=3)
        circles.append(axes.add_patch(circle))
        outside = places[k] * (1.09 + radii[k])
        axes.text(*outside, label, ha=sides[k], va="center", size=8.5, parse_math=False)
    return circles


def _draw_links(axes: Any, circles: list[Circle], flow: Array, marked: Array, colour: str) -> None:
    """The marked links in colour, and the busiest of the others."""
    plain = np.where(marked | np.eye(len(flow), dtype=bool), 0, flow)
    strong = plain >= np.sort(plain, axis=None)[-min(_ARROWS, plain.size)]
    drawn = (flow > 0) & (marked | (strong & (plain > 0)))
    for i, j in np.argwhere(drawn):
        start, end = circles[i], circles[j]
        style: dict[str, Any] = {"color": PLAIN, "lw": 0.8, "zorder": 1}
        if marked[i, j]:
            style = {"color": colour, "lw": 1.5, "zorder": 2}
        if i == j:
            inside = np.multiply(start.center, 0.96 - start.radius)
            axes.add_patch(Circle(tuple(inside), 0.07, fill=False, **style))
        else:
            style |= {"arrowstyle": "-|>", "mutation_scale": 11, "connectionstyle": "arc3,rad=0.12"}
            arrow = FancyArrowPatch(start.center, end.center, patchA=start, patchB=end, **style)
            axes.add_patch(arrow)
