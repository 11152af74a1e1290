import marimo

app = marimo.App(app_title="Entropy")


@app.cell
def _():
    import marimo as mo

    import checkers
    import page
    import pr_models as pr

    return checkers, mo, page, pr


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # Entropy
    Of nine pages, pages 1 to 4 leave half of their clicks where they go now, and may send the
    other half to any pages. They maximise their total PageRank. That is linear in the occupation
    measure $\rho_{ij}$, the long-run frequency of moves from page $i$ to page $j$. So a vertex is
    optimal, at which each page sends all it can to one target.

    The *entropy* is concave:

    $$H(\rho) = -\sum_{ij} \rho_{ij} \log \rho_{ij}.$$

    So the problem stays convex if we add $\tau H(\rho)$ to the objective. Once the weight $\tau$ is
    large enough, the optimum leaves the vertex and spreads the clicks out.
    """)
    return


@app.cell(hide_code=True)
def _(mo):
    _weights = [0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 5]
    slider = mo.ui.slider(steps=_weights, value=0.3, label="weight τ", show_value=True)
    slider
    return (slider,)


@app.cell
def _(pr):
    control = pr.Weights(["1", "2", "3", "4"], freedom=0.5, add="all")
    problem = pr.instances.load("nine-pages").replace(controls=[control])
    plain = pr.solve(problem)
    return plain, problem


@app.cell
def _(pr, problem, slider):
    spread = pr.solve(problem.replace(maximize=problem.objective + slider.value * pr.entropy()))
    return (spread,)


@app.cell(hide_code=True)
def _(page, plain, pr, problem, slider, spread):
    figure = page.figure(height=4.6)
    _panels = {0: plain, slider.value: spread}
    for _axes, (_weight, _solution) in zip(figure.subplots(2), _panels.items(), strict=True):
        _rows = pr.transition_matrix(_solution.graph)[:4]
        _image = _axes.imshow(_rows, vmin=0, vmax=0.7, extent=(0.5, 9.5, 4.5, 0.5), cmap="Blues")
        _rank = _solution.evaluate(problem.objective)
        _axes.set_title(f"τ = {_weight}: total PageRank {_rank:.3f}")
        _axes.set(xlabel="to page", ylabel="from page", xticks=range(1, 10), yticks=range(1, 5))
    figure.colorbar(_image, ax=figure.axes, label="transition probability")
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Let $\mu$ be the occupation measure of the graph as given. The *relative entropy*, or
    Kullback–Leibler divergence, measures how far $\rho$ is from it:

    $$D(\rho) = \sum_{ij} \rho_{ij} \log \frac{\rho_{ij}}{\mu_{ij}}.$$

    It is convex, is 0 at $\rho = \mu$, and is positive everywhere else.

    ## Exercise
    The same four pages may change their links as above. State the problem of changing the surfers'
    behaviour as little as possible, while page 1 gets a PageRank $\pi_1$ of at least 0.15. Your
    problem is then solved.
    """)
    return


@app.cell
def _(pr):
    objectives = {"H(ρ)": pr.entropy(), "D(ρ)": -pr.entropy("all", "current"), "π₁": pr.rank("1")}
    return (objectives,)


@app.cell(hide_code=True)
def _(mo, objectives, page):
    answer = page.question(
        mo.md("{sense} {objective}\n\nsubject to π₁ {relation} {bound}").batch(
            sense=mo.ui.dropdown(["maximise", "minimise"]),
            objective=mo.ui.dropdown(list(objectives)),
            relation=mo.ui.dropdown(["≤", "≥"]),
            bound=mo.ui.text(placeholder="a number"),
        )
    )
    answer
    return (answer,)


@app.cell(hide_code=True)
def _(answer, checkers, objectives, page, problem):
    verdict = checkers.least_change(answer.value, problem, objectives)
    page.response(answer.value, verdict)
    return


if __name__ == "__main__":
    app.run()
