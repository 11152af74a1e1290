"""The lessons show their results, follow their sliders, and tell right answers from wrong."""

import os
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import marimo as mo
import nbformat
import numpy as np
import pytest
from conftest import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg

LESSONS = {path.stem[0]: path for path in sorted((ROOT / "lessons").glob("?_*.py"))}
NONSENSE = [None, "", "yes", "nan", "inf", "1/0", "1/", "0,691", "nan " * 3, "nan " * 8, "<b>1", {}]


@pytest.fixture(autouse=True)
def beside_the_lessons(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "lessons")


def run_page(letter, **replaced):
    """The value of each cell, which is all that `marimo run` shows; and the notebook's names."""
    return runpy.run_path(str(LESSONS[letter]))["app"].run(defs=replaced or None)


def run(letter, **replaced):
    return run_page(letter, **replaced)[1]


def shown(outputs):
    return " ".join(output.text for output in outputs if isinstance(output, mo.Html))


def stated(sense="minimise", objective="D(ρ)", relation="≥", bound="0.15"):
    return {"sense": sense, "objective": objective, "relation": relation, "bound": bound}


#: For each lesson: results on its page, right answers, and wrong ones with words of their hints.
EXPECTED = {
    "a": (
        ["0.43 &amp; 0.235 &amp; 0.035", "0.4865"],
        ["0.602, 0.348, 0.05", "[0.6018 0.3482 1/20]"],
        [
            ("0.475 0.475 0.05", "midpoint"),
            ("0.417 0.241 0.035", "One more step"),
            ("1.2 -0.25 0.05", "nonnegative"),
            ("0.6 0.6 0.05", "sums to 1"),
            ("0.348 0.602 0.05", "not halfway"),
            ("0.6 0.35 0.05", "not halfway"),
            ("0.602 0.348", "three numbers"),
        ],
    ),
    "b": (
        ["0.333", "0.793697"],
        ["0 0 0 0 3/5 0 0 2/5", "(0, 0, 0, 0, 0.4, 0.3, 0.3, 0)"],
        [
            ("1/8 " * 8, "0.469, 0.177"),
            ("0.4 0 0 0.6 0 0 0 0", "with link 1"),
            ("0 0 0 0 1.2 0 0 0.8", "sum to 1"),
            ("0 0 0 0 0.8 −0.3 −0.3 0.8", "nonnegative"),
            ("0.6 0.4", "eight numbers"),
        ],
    ),
    "c": (
        ["6.456", "fails", "passes"],
        ["1", ' "1" '],
        [("3", "master page"), ("10", "1 to 9"), *((page, "has none") for page in "2456789")],
    ),
    "d": (
        ["0.6830", "0.8075"],
        ["0.691", "0.691075"],
        [
            ("0.675", "cannot fall"),
            ("0.008", "Add it"),
            ("0.683", "dual value times"),
            ("0.693", "dual value times"),
        ],
    ),
    "e": (
        ["subject to"],
        [stated(), stated(bound="3/20")],
        [
            (stated(sense="maximise"), "not convex"),
            (stated(objective="H(ρ)"), "not convex"),
            (stated("maximise", "H(ρ)"), "smaller change"),
            (stated("maximise", "π₁"), "smaller change"),
            (stated(bound="0.2"), "smaller change"),
            (stated(relation="≤"), "at least 0.15"),
            (stated(bound="0.99"), "infeasible"),
            (stated(bound="15"), "from 0 to 1"),
            (stated(sense=None), "all four"),
        ],
    ),
}


@pytest.mark.parametrize("letter", LESSONS)
def test_a_page_shows_its_results_and_responds_to_answers(letter, capsys):
    results, right, wrong = EXPECTED[letter]
    outputs, names = run_page(letter)
    assert capsys.readouterr().out == ""  # `marimo run` would not show it
    assert [result for result in results if result not in shown(outputs)] == []
    assert isinstance(names["answer"], mo.ui.form)
    assert names["answer"].text in shown(outputs)
    assert "Enter your answer" in shown(outputs)

    # Running a notebook takes far longer than its checker, so the checker's call is recorded.
    spy = Mock(wraps=names["checkers"])
    known = {name: value for name, value in names.items() if name != "verdict"} | {"checkers": spy}
    for answer, response in (right[0], "Right."), wrong[0]:
        outputs, _ = run_page(letter, **known | {"answer": SimpleNamespace(value=answer)})
        assert response in shown(outputs)
    checker, (_, *context), _ = spy.mock_calls[0]

    def verdict(answer):
        return getattr(names["checkers"], checker)(answer, *context)

    assert [answer for answer in right if not verdict(answer).correct] == []
    for answer, hint in [*wrong, *((answer, "Not yet.") for answer in NONSENSE)]:
        found = verdict(answer)
        assert not found.correct, answer
        assert hint in found.text, answer


def test_lesson_a_lists_the_constraints_of_its_model():
    listed = re.findall(r"\| `(\w+)` \|", LESSONS["a"].read_text("utf-8"))
    assert sorted(listed) == sorted(row.label for row in run("a")["dense"].constraints)


@pytest.mark.parametrize("letter", LESSONS)
def test_a_slider_changes_the_picture(letter):
    names = run(letter)
    slider = names["slider"]
    kept = {name: names[name] for name in ("curve", "binary") if letter == "d"}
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
