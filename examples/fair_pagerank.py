"""Fair PageRank: the least reweighting of existing links that gives a group its fair PageRank.

The objective is Σ_i π_i KL(S_i ‖ S⁰_i), where π is the PageRank, and S_i and S⁰_i are the new and
the given link probabilities of page i. It is convex in the occupation measure, so each point of the
curve is a certified global optimum. The group is the C interface in SQLite's documentation. Give
the path of Adamic and Glance's `polblogs.gml` to use the liberal blogs instead.
"""

import sys

import numpy as np

import pr_models as pr

if len(sys.argv) > 1:
    web = pr.read_graph(sys.argv[1])
    group = web.pages(value=0)
else:
    web = pr.instances.load("sqlite-docs").graph
    group = web.pages(prefix="c3ref/")

# A group's fair PageRank is taken to be its fraction of the pages.
before, fair = pr.evaluate(web, pr.rank(group)), len(group) / len(web)
problem = pr.Problem(
    web,
    controls=[pr.Weights("all")],
    minimize=pr.moved("kl"),
    constraints={"PageRank of the group": pr.rank(group) >= fair},
)
solution = pr.solve(problem)
after = solution.evaluate(pr.rank(group))
print(f"the group's PageRank: {before:.4f} → {after:.4f}", pr.verify(problem, solution), sep="\n")

curve = pr.sweep(problem, "PageRank of the group", np.linspace(before + 0.01, fair + 0.15, 12))
figure = curve.plot()
figure.axes[0].plot(fair, solution.value, "*", markersize=14, label="its fraction of the pages")
figure.axes[0].set_ylabel("least Kullback–Leibler divergence")
figure.axes[0].legend()
figure.savefig("fair_pagerank.png")

costs = [row["value"] for row in curve.rows]
assert all(row["status"] == "optimal" for row in curve.rows)
assert (np.diff(costs, 2) > 0).all()  # the optimum is convex in the right-hand side
assert after >= fair - 1e-9
