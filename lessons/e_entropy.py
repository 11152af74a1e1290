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
    # Entropy
    A linear objective is best at a vertex, where a page sends all it can to one target. The
    entropy $-\sum \rho_{ij} \log \rho_{ij}$ is concave in the occupation measure, so it can be
    added without losing convexity, and it spreads the surfers out.
    """)
    return


@app.cell
def _(np, pr):
    nine = pr.instances.load("nine-pages")
    control = pr.Weights(["1", "2", "3", "4"], freedom=0.5, add="all")
    heats = np.array([0.01, 0.05, 0.2, 1.0])
    solutions = [
        pr.solve(nine.replace(controls=control, maximize=nine.objective + heat * pr.entropy()))
        for heat in heats
    ]
    return control, heats, nine, solutions


@app.cell
def _(Figure, heats, pr, solutions):
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for _axes, _heat, _solution in zip(figure.subplots(1, 4), heats, solutions, strict=True):
        _axes.imshow(
            pr.transition_matrix(_solution.graph)[:4], vmin=0, vmax=0.5, extent=(0.5, 9.5, 4.5, 0.5)
        )
        _axes.set(title=f"weight of entropy {_heat:g}", xlabel="to page", ylabel="from page")
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    With `reference="current"` the same term measures how far surfers' behaviour moves from
    today's. It is 0 on the graph as given, and negative everywhere else.
    """)
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    State the problem of changing behaviour as little as possible, with the same `control`, so
    that the rank of page "1" is at least 0.15.
    """)
    return


@app.cell
def _():
    answer = None  # yours goes here
    return (answer,)


@app.cell
def _(answer, control, mo, nine, pr):
    _closest = pr.entropy("all", "current")
    _wanted = pr.solve(
        nine.replace(controls=control, maximize=_closest, constraints=[pr.rank("1") >= 0.15])
    )
    correct = answer is not None and abs(pr.solve(answer).rank - _wanted.rank).max() < 1e-3
    mo.md(
        "**Right.**"
        if correct
        else "**Not yet.** Use `nine.replace` with a relative entropy and one constraint."
    )
    return (correct,)


if __name__ == "__main__":
    app.run()
