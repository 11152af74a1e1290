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
    # Why the problem is not convex in $P$, and is linear in $\rho$
    PageRank solves $\pi = \pi P$. When both are unknown, their product makes the problem
    non-convex. Take two ways to link three pages, and walk in a straight line from one to the
    other.
    """)
    return


@app.cell
def _(np, pr):
    first = pr.transition_matrix(pr.Graph([[1, 0, 0], [1, 0, 0], [1, 0, 0]]))
    second = pr.transition_matrix(pr.Graph([[0, 1, 0], [1, 0, 0], [1, 0, 0]]))
    steps = np.linspace(0, 1, 41)

    def rank_of_page_0(P):
        return pr.to_occupation(P)[0].sum()

    return first, rank_of_page_0, second, steps


@app.cell
def _(Figure, first, pr, rank_of_page_0, second, steps):
    in_p = [rank_of_page_0((1 - t) * first + t * second) for t in steps]
    ends = pr.to_occupation(first), pr.to_occupation(second)
    in_rho = [rank_of_page_0(pr.to_transitions((1 - t) * ends[0] + t * ends[1])) for t in steps]

    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(steps, in_p, label="mixing the matrices P")
    axes.plot(steps, in_rho, label="mixing the measures ρ")
    axes.set(xlabel="weight of the second strategy", ylabel="PageRank of page 0")
    axes.legend()
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Mixing rows gives a curve that sags below its chord, so the rank is not concave in $P$, and
    maximising it is no convex problem. The occupation measure $\rho_{ij} = \pi_i P_{ij}$ counts
    moves. Its constraints, that what enters a page leaves it, are linear, so a mixture of two
    measures is again one, and the rank moves in a straight line. `pr.explain` writes the
    programme out:
    """)
    return


@app.cell
def _(mo, pr):
    mo.md(pr.explain(pr.instances.load("two-pages"), "markdown"))
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    Give the matrix $P$ under which the rank of *every* page is halfway between its ranks under
    `first` and under `second`.
    """)
    return


@app.cell
def _():
    answer = None  # yours goes here
    return (answer,)


@app.cell
def _(answer, first, mo, np, pr, second):
    _halfway = (pr.to_occupation(first) + pr.to_occupation(second)).sum(axis=1) / 2
    correct = answer is not None and np.allclose(_halfway @ answer, _halfway)
    mo.md(
        "**Right.**"
        if correct
        else "**Not yet.** Mix the measures, then go back with `pr.to_transitions`."
    )
    return (correct,)


if __name__ == "__main__":
    app.run()
