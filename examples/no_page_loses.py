"""Maximise the PageRank of four pages of SQLite's documentation, while no page loses over 5%.

The lower bounds on all 763 pages are one vector constraint. Their dual values say which of them
limit the objective most.
"""

import matplotlib.pyplot as plt
import numpy as np

import pr_models as pr

web = pr.instances.load("sqlite-docs").graph
safety = web.pages(["security.html", "howtocorrupt.html", "backup.html", "stricttables.html"])
guides = web.pages(["index.html", "docs.html", "faq.html", "lang.html", "cintro.html"])
everyone = pr.ranks("all")

free = pr.Problem(web, [pr.Weights(guides, freedom=0.5, add=safety)], maximize=pr.rank(safety))
problem = free.replace(constraints={"lower bound": everyone >= 0.95 * pr.current(everyone)})
unlimited, solution = pr.solve(free), pr.solve(problem)
print(solution)

duals = solution.constraints["lower bound"].price
print("The largest dual value is that of", max(duals, key=duals.get))

before = pr.pagerank(web)
assert (solution.rank / before).min() >= 0.95 - 1e-9 > (unlimited.rank / before).min()
assert solution.baseline < solution.value < unlimited.value

figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
for label, found in {"unconstrained": unlimited, "with lower bounds": solution}.items():
    axes.plot(np.sort(100 * (found.rank / before - 1))[:100], label=label)
axes.set(xlabel="the 100 pages that lose most", ylabel="change of PageRank (%)")
axes.legend()
figure.savefig("no_page_loses.png")
