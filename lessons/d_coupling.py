import marimo

app = marimo.App(app_title="Coupling constraints and dual values")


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
    # Coupling constraints and dual values
    Of nine pages, those of the site $I = \{1, 2, 3, 4\}$ may add links. They maximise their total
    PageRank $\pi(I)$, which they do by keeping surfers inside. Let $\rho_{ij}$ be the long-run
    frequency of moves from page $i$ to page $j$, and require that enough surfers leave:

    $$\sum_{i \in I,\ j \notin I} \rho_{ij} - 0.3 \, \pi(I) \ge b.$$

    With $b = 0$, at least 30% of the site's visitors leave at each step. This is a *coupling*
    constraint, because it involves the links of several pages. In the LP relaxation a page may
    randomise between sets of links, and the optimum may now need that. At $b = 0$ the LP gives:
    """)
    return


@app.cell
def _(page, pr):
    nine = pr.instances.load("nine-pages")
    site = nine.graph.pages(["1", "2", "3", "4"])
    surplus = pr.flow(site, ~site) - 0.3 * pr.rank(site)
    problem = nine.replace(constraints={"leave": surplus >= 0})
    relaxed = pr.solve(problem, relax=True)
    dual = relaxed.constraints["leave"].price
    page.table(["optimum", "dual value"], [[f"{relaxed.value:.4f}", f"{dual:.4f}"]])
    return nine, problem, surplus


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    The *dual value* of the constraint is the gain in the LP's optimum for each unit by which $b$
    falls. The optimum is concave and piecewise linear in $b$. Its slope is minus the dual value,
    and the tangent lies above it.
    """)
    return


@app.cell
def _(np, pr, problem):
    curve = pr.sweep(problem, "leave", np.linspace(-0.3, 0.1, 41), relax=True)
    binary = pr.sweep(problem, "leave", np.linspace(-0.3, 0.1, 9), method="lp", gap=1e-3)
    return binary, curve


@app.cell(hide_code=True)
def _(mo):
    slider = mo.ui.slider(-0.3, 0.1, 0.01, 0, label="$b$", show_value=True)
    slider
    return (slider,)


@app.cell(hide_code=True)
def _(binary, curve, nine, page, pr, slider, surplus):
    _at = pr.solve(nine.replace(constraints={"leave": surplus >= slider.value}), relax=True)
    _slope = 0 - _at.constraints["leave"].price

    figure = page.figure()
    _axes = figure.subplots()
    for _sweep, _style, _label in ((curve, "-", "LP relaxation"), (binary, "o", "binary links")):
        _bounds = [row["at"] for row in _sweep.rows]
        _axes.plot(_bounds, [row["value"] for row in _sweep.rows], _style, label=_label)
    _point = (slider.value, _at.value)
    _axes.axline(_point, slope=_slope, color="k", ls=":", label=f"tangent, slope {_slope:.3f}")
    _axes.plot(*_point, "ks")
    _axes.set(xlabel="right-hand side b", ylabel="PageRank of the site")
    _axes.locator_params(nbins=5)
    _axes.legend(loc="lower left")
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Binary links cannot always attain the LP's optimum. The dots are feasible solutions, found by
    rounding and search. The LP bounds what any other links could gain, and a dot's distance from
    the curve, divided by the LP's optimum, is its relative *gap*.

    ## Exercise
    From the table alone, estimate the LP's optimum at $b = -0.01$.
    """)
    return


@app.cell(hide_code=True)
def _(mo, page):
    answer = page.question(mo.ui.text(label="The optimum, with three decimals", full_width=True))
    answer
    return (answer,)


@app.cell(hide_code=True)
def _(answer, checkers, page, problem):
    verdict = checkers.estimate_from_dual(answer.value, problem, -0.01)
    page.response(answer.value, verdict)
    return


if __name__ == "__main__":
    app.run()
