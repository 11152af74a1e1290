import marimo

app = marimo.App(app_title="Value iteration and the LP")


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
    # Value iteration and the LP
    Pages 1 to 4 must keep their links and may add any others. They maximise their total PageRank,
    so a visit to one of them earns the reward $r_i = 1$, and any other visit earns 0.
    """)
    return


@app.cell(hide_code=True)
def _(page):
    page.picture("check", "Nine pages, with the optional links of page 4, and the optimum")
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    A surfer follows a link with probability $\alpha$, the *damping factor*, and otherwise
    *teleports* to a random page. The *value function* $w_i$ is the expected total reward from page
    $i$ until the next teleportation. It is the dual solution of the occupation-measure LP, and
    solves the Bellman equation $w = T(w)$, where

    $$T(w)_i = r_i + \alpha \max_{L} \frac{1}{|L|} \sum_{j \in L} w_j.$$

    Here $L$ runs over the sets of links that page $i$ may have. To find the best one, sort the
    optional links by $w$, and add them while they raise the mean. From a page with no link, such
    as page 1 at present, the surfer moves to a random page.
    """)
    return


@app.cell
def _(np, pr):
    nine = pr.instances.load("nine-pages")
    links = nine.graph.to_scipy().toarray() > 0
    site = np.arange(9) < 4

    def bellman(w, damping):
        new = np.zeros(9)
        for i in range(9):
            kept = list(w[links[i]])
            optional = site[i] & ~links[i] & (np.arange(9) != i)
            best_first = sorted(w[optional], reverse=True)
            choices = [kept + best_first[:k] for k in range(len(best_first) + 1)]
            # From a page with no link, the surfer moves to a random page.
            means = [np.mean(choice) if choice else w.mean() for choice in choices]
            new[i] = site[i] + damping * max(means)
        return new

    return bellman, nine


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    $T$ is a contraction in the maximum norm, so each step of $w \leftarrow T(w)$ multiplies the
    error by at most $\alpha$. Raise $\alpha$, and see how many more steps it takes.
    """)
    return


@app.cell(hide_code=True)
def _(mo):
    slider = mo.ui.slider(0.5, 0.99, 0.01, 0.85, label="damping α", show_value=True)
    slider
    return (slider,)


@app.cell
def _(bellman, nine, np, pr, slider):
    problem = nine.replace(damping=slider.value)
    exact = pr.solve(problem, "lp")
    iterates = [np.zeros(9)]
    for _ in range(120):
        iterates.append(bellman(iterates[-1], slider.value))
    return exact, iterates, problem


@app.cell(hide_code=True)
def _(exact, iterates, np, page, slider):
    figure = page.figure()
    _axes = figure.subplots()
    _errors = [np.abs(w - exact.bias).max() for w in iterates]
    _axes.semilogy(_errors, label="value iteration")
    _axes.semilogy(_errors[0] * slider.value ** np.arange(121), "--", label="contraction bound")
    _axes.set(xlabel="step", ylabel="distance to the LP's dual solution", ylim=(1e-12, 1e3))
    _axes.legend()
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    The bound is nearly tight, but most of the error is the same on all pages. A constant changes
    no choice of links, so `pr.audit` subtracts it before it compares an iterate with the exact
    solution.
    """)
    return


@app.cell
def _(iterates, page, pr, problem):
    audits = {steps: pr.audit(problem, iterates[steps]) for steps in (5, 20, 120)}
    page.table(
        ["steps", "error, less a constant", "audit"],
        [
            [steps, f"{audit.error:.1e}", "passes" if audit.passed else "fails"]
            for steps, audit in audits.items()
        ],
    )
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## The master page
    A page adds a link if the target's value is above the mean value of its links. So pages 1 to 4
    all link to the page of highest value, the *master page*, except for that page itself.
    """)
    return


@app.cell
def _(exact, np, page):
    rows = []
    for _place in np.argsort(-exact.bias):
        _name = exact.graph.names[_place]
        _added = sorted(change.target for change in exact.changes if change.source == _name)
        rows.append([_name, f"{exact.bias[_place]:.3f}", ", ".join(_added)])
    page.table(["page", "value $w_i$", "adds links to"], rows)
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercise
    With $\alpha = 0.85$, maximise the PageRank of page 3 alone. Which page then has the *second*
    highest value? Think about which pages can send the surfer straight back to page 3.
    """)
    return


@app.cell(hide_code=True)
def _(mo, page):
    answer = page.question(mo.ui.text(label="The number of the page", full_width=True))
    answer
    return (answer,)


@app.cell(hide_code=True)
def _(answer, checkers, nine, page):
    verdict = checkers.second_page(answer.value, nine)
    page.response(answer.value, verdict)
    return


if __name__ == "__main__":
    app.run()
