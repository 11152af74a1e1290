"""Redraws the manual's pictures: `python docs/pictures/draw.py [FOLDER]`.

Every number in them is computed by pr_models. They are saved beside this file by default.
The picture of the benchmarks has a script of its own.
"""

import sys
from pathlib import Path

import graphs
import grid
import hull
import matplotlib.style
import pipeline
import polytope
from style import STYLE

PICTURES = {
    "nine-pages": graphs.nine_pages,
    "formulate": graphs.formulate,
    "check": graphs.check,
    "derive": graphs.derive,
    "polytope": polytope.draw,
    "grid": grid.draw,
    "pipeline": pipeline.draw,
    "hull": hull.draw,
}


def draw_all(folder):
    """Saves each picture as an SVG file, and returns the figures by name."""
    figures = {}
    with matplotlib.style.context(["default", STYLE]):
        for name, draw in PICTURES.items():
            figures[name] = draw()
            figures[name].savefig(folder / f"{name}.svg", metadata={"Date": None, "Creator": None})
    return figures


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
