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
    # Coupling, prices, rounding and the gap
    A site that keeps its surfers gains rank. Require instead that a part of them leave at each
    step. This ties the pages together, and the relaxed optimum mixes sets of links.
    """)
    return


@app.cell
def _(pr):
    nine = pr.instances.load("nine-pages")
    site = nine.graph.pages(["1", "2", "3", "4"])
    problem = nine.replace(constraints={"leave": pr.flow(site, ~site) >= 0.3 * pr.rank(site)})
    relaxed = pr.solve(problem, relax=True)
    relaxed
    return problem, relaxed, site


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    The price is the slope of the optimum in the constraint's bound. Whole links cannot follow
    the relaxed curve exactly. Rounding finds links that meet the constraint, and the relaxed
    optimum proves how much they can be losing: that is the gap.
    """)
    return


@app.cell
def _(Figure, np, pr, problem):
    levels = np.linspace(0.15, 0.6, 7)
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    for _relax, _style, _label in ((True, "-", "relaxed"), (False, "o", "whole links")):
        _rows = pr.sweep(problem, "leave", levels, method="lp", relax=_relax, gap=1e-3).rows
        axes.plot(levels, [row["value"] for row in _rows], _style, label=_label)
    axes.set(xlabel="part that must leave", ylabel="rank of the site")
    axes.legend()
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    Without solving again, estimate the relaxed optimum if the flow out of the site may be 0.001
    less than is now required. Use `relaxed.value` and `relaxed.constraints["leave"].price`.
    """)
    return


@app.cell
def _():
    answer = None  # yours goes here
    return (answer,)


@app.cell
def _(answer, mo, pr, problem, site):
    _rule = pr.flow(site, ~site) >= 0.3 * pr.rank(site) - 0.001
    _true = pr.solve(problem.replace(constraints=[_rule]), relax=True).value
    correct = answer is not None and abs(answer - _true) < 1e-4
    mo.md("**Right.**" if correct else "**Not yet.** The gain is the price times the loosening.")
    return (correct,)


if __name__ == "__main__":
    app.run()
