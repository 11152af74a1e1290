"""Raise four pages of SQLite's documentation, while no page loses more than 5% of its rank.

The floors of all 763 pages are one constraint, and their prices say which pages hold us back.
"""

import matplotlib.pyplot as plt
import numpy as np

import pr_models as pr

web = pr.instances.load("sqlite-docs").graph
safety = web.pages(["security.html", "howtocorrupt.html", "backup.html", "stricttables.html"])
guides = web.pages(["index.html", "docs.html", "faq.html", "lang.html", "cintro.html"])
everyone = pr.ranks("all")

free = pr.Problem(web, [pr.Weights(guides, freedom=0.5, add=safety)], maximize=pr.rank(safety))
problem = free.replace(constraints={"floor": everyone >= 0.95 * pr.current(everyone)})
unlimited, solution = pr.solve(free), pr.solve(problem)
print(solution)

price = solution.constraints["floor"].price
print("The dearest floor is that of", max(price, key=price.get))

before = pr.pagerank(web)
assert (solution.rank / before).min() >= 0.95 - 1e-9 > (unlimited.rank / before).min()
assert solution.baseline < solution.value < unlimited.value

figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
for label, found in {"no floors": unlimited, "with floors": solution}.items():
    axes.plot(np.sort(100 * (found.rank / before - 1))[:100], label=label)
axes.set(xlabel="the 100 pages that lose most", ylabel="change of rank (%)")
axes.legend()
figure.savefig("no_page_loses.png")
