import marimo

app = marimo.App()


@app.cell
def _():
    import marimo as mo
    import numpy as np
    from matplotlib.figure import Figure

    import pr_models as pr

    return Figure, mo, np, pr


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # The polytope of uniform transitions
    A page with one obligatory link and $k$ facultative ones has $2^k$ rows to choose from, each
    uniform on its links. Their convex hull needs only $2k$ inequalities: a facultative link's
    share lies between 0 and that of the obligatory link, $0 \le x_j \le x_0$. Here it is for $k
    = 3$.
    """)
    return


@app.cell
def _(np):
    choices = np.array(list(np.ndindex(2, 2, 2)))
    shares = choices / (1 + choices.sum(axis=1, keepdims=True))
    return choices, shares


@app.cell
def _(Figure, choices, np, shares):
    figure = Figure(figsize=(9, 4.5))
    for _place, (_points, _title) in enumerate([(choices, "links"), (shares, "their shares")], 1):
        _axes = figure.add_subplot(1, 2, _place, projection="3d", title=_title)
        for _a, _b in np.argwhere(np.abs(choices[:, None] - choices).sum(axis=2) == 1):
            _axes.plot(*_points[[_a, _b]].T, "o-", color="C0")
        _axes.view_init(20, 25)
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Dividing by the number of links is a projective map. It bends the cube but keeps its faces
    flat, so every vertex is still a choice of whole links. A linear programme over the hull
    therefore loses nothing, and the relaxed optimum is the discrete one:
    """)
    return


@app.cell
def _(pr):
    problem = pr.instances.load("nine-pages")
    pr.solve(problem, "lp", relax=True).value, pr.solve(problem, "value-iteration").value
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    The row $(x_0, x_1, x_2, x_3) = (0.4, 0.4, 0.1, 0.1)$ is in the polytope. Give eight
    weights, one for each row of `shares`, that mix to it.
    """)
    return


@app.cell
def _():
    answer = None  # yours goes here
    return (answer,)


@app.cell
def _(answer, mo, np, shares):
    correct = (
        answer is not None
        and min(answer) >= 0
        and np.allclose([sum(answer), *(answer @ shares)], [1, 0.4, 0.1, 0.1])
    )
    mo.md(
        "**Right.**"
        if correct
        else "**Not yet.** Two vertices are enough: link 1 alone, and all three."
    )
    return (correct,)


if __name__ == "__main__":
    app.run()
