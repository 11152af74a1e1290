"""The lessons run at every end of their sliders, and their checkers tell right from wrong."""

import os
import runpy
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import nbformat
import numpy as np
import pytest
from conftest import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg

import pr_models as pr

LESSONS = {path.stem[0]: path for path in sorted((ROOT / "lessons").glob("?_*.py"))}
NONSENSE = [None, "", "yes", True, float("nan"), [], [[1], [2, 3]], {}, object(), np.ones((2, 5))]


@pytest.fixture(autouse=True)
def beside_the_lessons(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "lessons")


def run(letter, **replaced):
    return runpy.run_path(str(LESSONS[letter]))["app"].run(defs=replaced or None)[1]


def answers_a(names):
    first, second = names["first"], names["second"]
    measure = (pr.to_occupation(first) + pr.to_occupation(second)) / 2
    right = pr.to_transitions(measure)
    same_ranks = np.tile(measure.sum(axis=1), (3, 1))
    wrong = [np.eye(3), (first + second) / 2, first, second, measure, same_ranks, right.T]
    return [right, right.round(4).tolist()], wrong


def answers_b(_):
    right = np.array([0, 0, 0, 0, 0.6, 0, 0, 0.4])
    another = [0, 0, 0, 0, 0.4, 0.3, 0.3, 0]
    with_a_negative_weight = [0, 0, 0, 0, 0.8, -0.3, -0.3, 0.8]
    return [right, another], [np.full(8, 1 / 8), right[::-1], 2 * right, with_a_negative_weight]


def answers_c(_):
    return ["1", 1], [*"23456789", 0, "10"]


def answers_d(names):
    value, price = names["relaxed"].value, names["relaxed"].constraints["leave"].price
    wrong = [value, value - 0.01 * price, value + 0.01, value + 0.01 * price * value, price]
    return [value + 0.01 * price, 0.691], wrong


def answers_e(names):
    right = names["nine"].replace(
        controls=names["control"],
        maximize=pr.entropy("all", "current"),
        constraints=[pr.rank("1") >= 0.15],
    )
    wrong = [
        names["nine"],
        right.replace(constraints=[]),
        right.replace(maximize=pr.entropy()),
        right.replace(maximize=pr.rank("1")),
        right.replace(constraints=[pr.rank("1") >= 0.2]),
        right.replace(constraints=[pr.rank("1") >= 0.99]),
        pr.instances.load("two-pages"),
    ]
    return [right], wrong


ANSWERS = {"a": answers_a, "b": answers_b, "c": answers_c, "d": answers_d, "e": answers_e}


@pytest.mark.parametrize("letter", LESSONS)
def test_a_checker_takes_right_answers_and_no_others(letter):
    names = run(letter)
    assert not names["verdict"].correct
    right, wrong = ANSWERS[letter](names)
    # Running a notebook takes far longer than its checker, so the checker's call is recorded.
    spy = Mock(wraps=names["checkers"])
    known = {name: value for name, value in names.items() if name != "verdict"}
    assert run(letter, **known | {"checkers": spy, "answer": right[0]})["verdict"].correct
    ((checker, (_, *context), _),) = spy.mock_calls

    def verdict(answer):
        return getattr(names["checkers"], checker)(answer, *context)

    assert [answer for answer in right if not verdict(answer).correct] == []
    assert [answer for answer in wrong + NONSENSE if verdict(answer).correct] == []


@pytest.mark.parametrize("letter", LESSONS)
def test_a_slider_changes_the_picture(letter):
    names = run(letter)
    slider = names["slider"]
    kept = {name: names[name] for name in ("curve", "whole") if name in names}
    pictures = []
    for value in (slider.start, slider.stop):
        figure = run(letter, slider=SimpleNamespace(value=value), **kept)["figure"]
        pictures.append(pixels(figure))
    assert pictures[0] != pixels(names["figure"]) != pictures[1]


def pixels(figure):
    return FigureCanvasAgg(figure).print_to_buffer()[0]


def test_the_slope_that_lesson_d_draws_is_that_of_its_curve():
    axes = run("d")["figure"].axes[0]
    curve, _, tangent, _ = axes.lines
    below, above = np.interp([-0.01, 0.01], *curve.get_data())
    assert tangent.get_slope() == pytest.approx((above - below) / 0.02, rel=1e-6)
    assert tangent.get_slope() == pytest.approx(-0.807491, abs=1e-6)


@pytest.mark.parametrize("letter", LESSONS)
def test_a_lesson_exports_to_jupyter(letter, tmp_path):
    notebook = tmp_path / "lesson.ipynb"
    subprocess.run(
        [sys.executable, "-m", "marimo", "export", "ipynb", LESSONS[letter], "-o", notebook],
        check=True,
        capture_output=True,
        env={**os.environ, "MARIMO_SKIP_UPDATE_CHECK": "1"},
    )
    assert "Exercise" in str(nbformat.read(notebook, 4).cells)
