import marimo

app = marimo.App(app_title="The polytope of uniform transitions")


@app.cell
def _():
    import marimo as mo
    import numpy as np

    import checkers
    import page
    import pr_models as pr

    return checkers, mo, np, page, pr


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # The polytope of uniform transitions
    A random surfer picks each link of a page with the same probability. Take a page with one
    *obligatory* link, which must stay, and $k$ *optional* links. Write $x_0$ for the probability of
    the obligatory link, and $x_1, \dots, x_k$ for the others. Each of the $2^k$ sets of optional
    links gives one vector $x$. Here they are for $k = 3$.
    """)
    return


@app.cell
def _(np, page):
    choices = np.array(list(np.ndindex(2, 2, 2)))
    links = np.c_[np.ones(8), choices]
    vertices = links / links.sum(axis=1, keepdims=True)
    page.table(
        ["optional links", "$x_0$", "$x_1$", "$x_2$", "$x_3$"],
        [
            [", ".join(map(str, np.flatnonzero(x)[1:])) or "none", *(f"{p:.3g}" for p in x)]
            for x in vertices
        ],
    )
    return choices, vertices


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Their convex hull needs only $2k$ inequalities and one equation:

    $$0 \le x_j \le x_0, \qquad \sum_{j=0}^k x_j = 1.$$
    """)
    return


@app.cell(hide_code=True)
def _(mo):
    slider = mo.ui.slider(0, 360, 5, 25, label="angle of view", show_value=True)
    slider
    return (slider,)


@app.cell(hide_code=True)
def _(choices, np, page, slider, vertices):
    figure = page.figure(height=4.2)
    _axes = figure.add_subplot(projection="3d")
    for _edge in np.argwhere(np.abs(choices[:, None] - choices).sum(axis=2) == 1):
        _axes.plot(*vertices[_edge, 1:].T, "o-", color="C0")
    for _x in vertices:
        _name = ",".join(map(str, np.flatnonzero(_x)[1:]))
        _axes.text(*_x[1:], f"  {{{_name}}}", va="bottom", zorder=10)
    _axes.set(xlabel="$x_1$", ylabel="$x_2$", zlabel="$x_3$")
    _axes.set(xticks=[0, 0.5], yticks=[0, 0.5], zticks=[0, 0.5])
    _axes.set_box_aspect((1, 1, 1), zoom=0.9)
    _axes.view_init(20, slider.value)
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    This polytope is the image of the cube $y \in [0, 1]^k$ under the projective map
    $x_j = y_j / (1 + \sum_l y_l)$, so each vertex is a set of links. A linear objective attains its
    maximum at a vertex. Hence the LP relaxation is exact, as long as no constraint couples several
    pages.

    In this example, pages 1 to 4 may add any links, and maximise their total *PageRank*: the
    long-run fraction of the surfer's visits, which is written beside each page.
    """)
    return


@app.cell(hide_code=True)
def _(page):
    page.picture("nine-pages", "Nine pages, as given and with the six optimal new links")
    return


@app.cell
def _(page, pr):
    problem = pr.instances.load("nine-pages")
    relaxed = pr.solve(problem, "lp", relax=True)
    binary = pr.solve(problem, "value-iteration")
    page.table(
        ["problem", "optimum"],
        [["LP relaxation", f"{relaxed.value:.6f}"], ["binary links", f"{binary.value:.6f}"]],
    )
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    The point $x = (0.4, 0.4, 0.1, 0.1)$ is in the polytope. Write it as a convex combination of
    the eight vertices in the first table.
    """)
    return


@app.cell(hide_code=True)
def _(mo, page):
    answer = page.question(mo.ui.text(label="Eight weights, in the table's order", full_width=True))
    answer
    return (answer,)


@app.cell(hide_code=True)
def _(answer, checkers, page, vertices):
    verdict = checkers.mixture_of_vertices(answer.value, vertices, [0.4, 0.4, 0.1, 0.1])
    page.response(answer.value, verdict)
    return


if __name__ == "__main__":
    app.run()
