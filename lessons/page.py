"""What the lessons put on the page. `marimo run` shows a cell's value, and not what it prints.

Results are plain Markdown, which Jupyter shows too.
"""

from pathlib import Path

import marimo as mo
from matplotlib.figure import Figure

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"


def figure(height=3.4):
    """A figure that is narrow enough for its type to be read on a phone."""
    return Figure(figsize=(4.6, height), layout="constrained")


def picture(name, description):
    return mo.image(
        PICTURES / f"{name}.svg", alt=description, style={"max-width": "min(100%, 520px)"}
    )


def table(header, rows):
    lines = [header, [":--"] * len(header), *rows]
    return mo.md("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))


def matrices(named):
    """Typesets each matrix after its name, one below the other."""
    formulas = []
    for name, matrix in named.items():
        body = r" \\ ".join(" & ".join(f"{entry:.4g}" for entry in row.round(4)) for row in matrix)
        formulas.append(rf"$${name} = \begin{{pmatrix}} {body} \end{{pmatrix}}$$")
    return mo.md("\n\n".join(formulas))


def question(inputs):
    """A form around the inputs, whose value is None until it is submitted."""
    return inputs.form(submit_button_label="Check", bordered=False)


def response(answer, verdict):
    return mo.md("Enter your answer, and press *Check*." if answer is None else verdict.text)
