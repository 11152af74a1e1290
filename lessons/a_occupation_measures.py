import marimo

app = marimo.App(app_title="Occupation measures")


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
    # Occupation measures
    A random surfer on page $i$ moves to page $j$ with probability $P_{ij}$. With probability 0.85
    the surfer follows a link, and otherwise *teleports* to a random page. The *PageRank* $\pi$ is
    the stationary distribution: $\pi = \pi P$. If we optimise over $P$, this equation is bilinear.

    The *occupation measure* $\rho_{ij} = \pi_i P_{ij}$ is the long-run frequency of moves from $i$
    to $j$. Take three pages, of which pages 1 and 2 link to page 0. In the matrix $A$, page 0 links
    to itself, and in $B$ to page 1.
    """)
    return


@app.cell
def _(page, pr):
    first = pr.transition_matrix(pr.Graph([[1, 0, 0], [1, 0, 0], [1, 0, 0]]))
    second = pr.transition_matrix(pr.Graph([[0, 1, 0], [1, 0, 0], [1, 0, 0]]))

    def mixed_in_p(t):
        return pr.to_occupation((1 - t) * first + t * second)

    def mixed_in_rho(t):
        return (1 - t) * pr.to_occupation(first) + t * pr.to_occupation(second)

    page.matrices({"A": first, "B": second})
    return first, mixed_in_p, mixed_in_rho, second


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    We move along the segment from $A$ to $B$, once in $P$ and once in $\rho$.
    """)
    return


@app.cell(hide_code=True)
def _(mo):
    slider = mo.ui.slider(0, 1, 0.05, 0.3, label="weight of $B$", show_value=True)
    slider
    return (slider,)


@app.cell(hide_code=True)
def _(mixed_in_p, mixed_in_rho, np, page, slider):
    figure = page.figure()
    _axes = figure.subplots()
    _weights = np.linspace(0, 1, 41)
    for _mixed, _label in ((mixed_in_p, "P"), (mixed_in_rho, "ρ")):
        _ranks = [_mixed(t)[0].sum() for t in _weights]
        _rank = _mixed(slider.value)[0].sum()
        (_line,) = _axes.plot(_weights, _ranks, label=f"segment in {_label}: {_rank:.4f}")
        _axes.plot(slider.value, _rank, "o", color=_line.get_color())
    _axes.set(xlabel="weight of B", ylabel="PageRank of page 0")
    _axes.legend()
    figure
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    The curve for $P$ lies below its chord. So the PageRank is not concave in $P$, and maximising it
    is not a convex problem. In $\rho$ it is linear, since $\pi_i = \sum_j \rho_{ij}$. The
    occupation measures also form a polytope:

    $$\rho \ge 0, \qquad \sum_{ij} \rho_{ij} = 1,$$

    $$\sum_k \rho_{ki} = \sum_j \rho_{ij} \quad \text{for all } i.$$

    ## The linear programme
    Let page 0 divide its clicks freely between itself and page 1. We maximise $\pi_0$ subject to
    $\pi_1 \ge 0.25$. The variables are $\rho$, $\pi$ and the *link flow* $f_{ij}$, which is $\pi_i$
    times the probability that a click on page $i$ goes to page $j$. The cvxpy model has these
    constraints.

    | label | constraint |
    | :-- | :-- |
    | `total` | $\sum_{ij} \rho_{ij} = 1$ |
    | `row_sum` | $\sum_j \rho_{ij} = \pi_i$ |
    | `balance` | $\sum_k \rho_{ki} = \pi_i$ |
    | `damping` | $\rho_{ij} = 0.85 f_{ij} + 0.05 \pi_i$ |
    | `fixed` | $f_{ij} = 0$ where there is no link |
    | `floor` | $\pi_1 \ge 0.25$ |

    HiGHS finds the optimal $\rho$. Dividing each row by its sum recovers $P$.
    """)
    return


@app.cell
def _(page, pr):
    problem = pr.Problem(
        pr.Graph([[1, 1, 0], [1, 0, 0], [1, 0, 0]]),
        [pr.Weights("0")],
        maximize=pr.rank("0"),
        constraints={"floor": pr.rank("1") >= 0.25},
    )
    dense = pr.to_cvxpy(problem, form="dense")
    dense.solve()
    rho = dense.occupation.value
    page.matrices({r"\rho": rho, "P": pr.to_transitions(rho)})
    return


@app.cell(hide_code=True)
def _(mixed_in_p, mo):
    _under_a, _under_b = (mixed_in_p(t)[0].sum() for t in (0, 1))
    mo.md(rf"""
    ## Exercise
    The PageRank of page 0 is {_under_a:.4f} under $A$, and {_under_b:.4f} under $B$. Change row 0
    of $A$ so that the PageRank of *every* page is halfway between its values under $A$ and $B$.
    """)
    return


@app.cell(hide_code=True)
def _(mo, page):
    answer = page.question(
        mo.ui.text(label="Row 0, as three numbers with three decimals", full_width=True)
    )
    answer
    return (answer,)


@app.cell(hide_code=True)
def _(answer, checkers, first, page, second):
    verdict = checkers.halfway_row(answer.value, first, second)
    page.response(answer.value, verdict)
    return


if __name__ == "__main__":
    app.run()
