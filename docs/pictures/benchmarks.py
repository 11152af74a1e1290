"""Redraws benchmarks.svg from performance.md: `python docs/pictures/benchmarks.py`."""

from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

FOLDER = Path(__file__).parent
FASTER, SLOWER = "#0b66c3", "#c2570c"
STYLE = {"font.size": 10, "svg.hashsalt": "pr-models"}

#: Under each peer: a bar's caption, and the row and column of its figure.
HEADLINES = {
    "igraph's PageRank of cnr-2000": [
        ("PageRank", "PageRank alone", "time / igraph's"),
        ("optimal links", "links", "time / igraph's"),
        ("20 rewirings", "20 rewirings in the site", "time / igraph's"),
    ],
    "cvxpy with Clarabel, on polblogs": [
        ("fair PageRank", "squares, by weights", "time / cvxpy's"),
        ("inverse PageRank", "inverse", "time / cvxpy's"),
    ],
    "Solvers of a discounted MDP": [
        ("QuantEcon", "anywhere", "time / QuantEcon's"),
        ("mdpsolver", "anywhere", "time / mdpsolver's"),
    ],
    "Storm, on stochastic shortest paths": [
        ("slippery grid", "slippery grid", "time / Storm's"),
        ("random moves", "random moves", "time / Storm's"),
    ],
}


def cell(page, row, column):
    """The text in this row, under the first column with this heading."""
    for block in page.split("\n\n"):
        table = [[text.strip() for text in line.split("|")[1:-1]] for line in block.splitlines()]
        if block.startswith("|") and column in table[0]:
            for cells in table:
                if cells[0] == row:
                    return cells[table[0].index(column)]
    raise LookupError(f'performance.md has no row "{row}" under "{column}": mend HEADLINES.')


def chart(page):
    figure = Figure((4.4, 4.2), layout="constrained")
    axes, place, captions, ratios = figure.subplots(), 0, {}, []
    for peer, bars in HEADLINES.items():
        across = axes.get_yaxis_transform()
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(-0.45, place, peer, transform=across, va="center", weight="bold", bbox=backing)
        for caption, row, column in bars:
            place += 1
            text = cell(page, row, column)
            ratio = float(text.replace(",", ""))
            bar = axes.barh(place, ratio - 1, 0.7, left=1, color=FASTER if ratio < 1 else SLOWER)
            axes.bar_label(bar, [text], padding=3)
            captions[place] = caption
            ratios.append(ratio)
        place += 1.3
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log")
    axes.set_xticks([0.1, 1, 10], ["0.1", "1", "10"])
    axes.set_yticks(list(captions), list(captions.values()))
    axes.set(xlim=(min(ratios) / 6, max(ratios) * 3), ylim=(place - 0.6, -0.6))
    axes.set_xlabel("time of pr-models / time of the peer")
    axes.tick_params(which="both", left=False)
    axes.minorticks_off()
    axes.spines[["left", "top", "right"]].set_visible(False)
    return figure


def draw(path):
    with matplotlib.style.context(["default", STYLE]):
        figure = chart((FOLDER.parent / "performance.md").read_text("utf-8"))
        figure.savefig(path, facecolor="white", metadata={"Date": None, "Creator": None})
    return figure


if __name__ == "__main__":
    draw(FOLDER / "benchmarks.svg")
