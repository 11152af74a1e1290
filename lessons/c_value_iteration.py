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
    # Value iteration against the LP, and the master page
    The dual of the programme is the Bellman equation $w = T(w)$. On each page, $T$ sorts the
    facultative links by $w$ and adds them while they raise the mean. It contracts by $\alpha$.
    """)
    return


@app.cell
def _(np, pr):
    problem = pr.instances.load("nine-pages")
    links = problem.graph.to_scipy().toarray() > 0
    site = np.arange(9) < 4

    def bellman(w):
        new = np.zeros(9)
        for i in range(9):
            kept = list(w[links[i]])
            free = sorted(w[~links[i] & (np.arange(9) != i)], reverse=True) if site[i] else []
            means = [np.mean(kept + free[:k] or w) for k in range(len(free) + 1)]
            new[i] = site[i] + 0.85 * max(means)
        return new

    return bellman, problem


@app.cell
def _(Figure, bellman, np, pr, problem):
    exact = pr.solve(problem, "lp")
    iterates = [np.zeros(9)]
    for _ in range(120):
        iterates.append(bellman(iterates[-1]))

    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(
        [np.abs(w - exact.bias).max() for w in iterates], label="distance to the LP's bias"
    )
    axes.semilogy(exact.bias.max() * 0.85 ** np.arange(121), "--", label="the contraction bound")
    axes.set_xlabel("step")
    axes.legend()
    figure
    return exact, iterates


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    `pr.audit` confirms the last iterate. The fixed point orders the pages: every page links to
    those above its own mean, so all of them link to the first, the *master page*.
    """)
    return


@app.cell
def _(exact, iterates, mo, pr, problem):
    mo.vstack(
        [
            mo.plain_text(str(pr.audit(problem, iterates[-1]))),
            mo.plain_text(str(pr.why(exact))),
            exact.plot(),
        ]
    )
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    Now maximise the rank of page "3" alone. Which page comes *second* in the order? Think first
    about who can send surfers straight back.
    """)
    return


@app.cell
def _():
    answer = None  # yours goes here
    return (answer,)


@app.cell
def _(answer, mo, pr, problem):
    _reason = pr.why(pr.solve(problem.replace(maximize=pr.rank("3"))))
    _second = _reason.bias[problem.graph.index(_reason.order[1])]
    correct = (
        str(answer) in problem.graph.pages()
        and abs(_reason.bias[problem.graph.index(answer)] - _second) < 1e-9
    )
    mo.md("**Right.**" if correct else "**Not yet.** Which page has no obligatory link?")
    return (correct,)


if __name__ == "__main__":
    app.run()
