"""The manual's pictures can be drawn again, and show what the manual and the paper say."""

import importlib
import re
from itertools import product

import numpy as np
import pytest
from conftest import ROOT
from matplotlib.text import Text
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

FOLDER = ROOT / "docs" / "pictures"


@pytest.fixture(scope="module")
def scripts():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        return importlib.import_module("draw")


def texts(figure):
    return [text for text in figure.findobj(Text) if text.get_text()]


def test_the_pictures_are_drawn_legibly_with_the_manuals_numbers(scripts, tmp_path):
    figures = scripts.draw_all(tmp_path)
    for name, figure in figures.items():
        assert (FOLDER / f"{name}.svg").exists()
        assert "fill: #ffffff" in (tmp_path / f"{name}.svg").read_text("utf-8")
        smallest = min(text.get_fontsize() for text in texts(figure))
        assert smallest * 360 / (72 * figure.get_figwidth()) >= 10  # px, on a phone

    def numbers(name):
        shown = " ".join(text.get_text() for text in texts(figures[name]))
        return re.findall(r"\d\.\d{3,}", shown)

    formulate = (ROOT / "docs" / "tutorials" / "formulate.md").read_text("utf-8")
    assert "optimal {} to {}".format(*numbers("formulate")) in formulate
    derive = (ROOT / "docs" / "tutorials" / "derive.md").read_text("utf-8")
    assert f"```output\n{numbers('derive')[1]}" in derive


def test_the_polytope_has_the_vertices_of_its_inequalities(scripts):
    # In x_1 to x_3, these are -x_j ≤ 0 and x_j - x_0 ≤ 0, where x_0 is 1 less their sum.
    halfspaces = np.block([[-np.eye(3), np.zeros((3, 1))], [np.eye(3) + 1, -np.ones((3, 1))]])
    vertices = HalfspaceIntersection(halfspaces, np.full(3, 0.1)).intersections
    drawn = scripts.polytope.vertices(3)
    assert {tuple(row[1:].round(9)) for row in drawn.values()} == set(map(tuple, vertices.round(9)))
    assert all(tuple(np.flatnonzero(row)[1:]) == links for links, row in drawn.items())


@pytest.mark.parametrize("rank", [0.1, 0.15, 0.2, 0.3])
def test_the_hulls_limit_is_that_of_the_best_mixture_of_its_corners(scripts, rank):
    ranks, has_link = np.transpose(list(product([0.1, 0.3], [0, 1])))
    flows = scripts.hull.SHARE * ranks * has_link
    best = linprog(-flows, A_eq=[np.ones(4), ranks, has_link], b_eq=[1, rank, 0.5])
    assert scripts.hull.most_flow(rank, 0.5, 0.1, 0.3) == pytest.approx(-best.fun)
