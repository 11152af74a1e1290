"""One menu for a whole section: every page of it gets the same two new links.

The section is the part of SQLite's documentation on sessions. The objective is its PageRank plus
that of the page on backups.
"""

from itertools import combinations

import matplotlib.pyplot as plt

import pr_models as pr

web = pr.instances.load("sqlite-docs").graph
section = web.pages(prefix="session/")
entries = ["backup.html", "wal.html", "faq.html", *list(section)[:5]]
goal = pr.rank(section) + pr.rank("backup.html")

problem = pr.Problem(
    web, pr.Menu(section, add=entries), maximize=goal, constraints={"size": pr.chosen() <= 2}
)
solution = pr.solve(problem)
print(solution)

# There are few menus here, so we can try them all.
old = {link[:2] for link in web.to_edges()}
worth = {}
for menu in combinations(entries, 2):
    new = {(source, target) for source in section for target in menu if source != target}
    worth[menu] = pr.evaluate(pr.Graph.from_edges(old | new, web.names), goal)
assert solution.status == "optimal"
assert abs(solution.value - max(worth.values())) < 1e-9

figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
axes.plot(sorted(worth.values()), "o", label="a menu")
axes.axhline(solution.baseline, color="k", linestyle=":", label="no menu")
axes.axhline(solution.value, color="tab:green", label="the optimum")
axes.set(xlabel="the 28 menus, from worst to best", ylabel="objective")
axes.legend(fontsize="small")
figure.savefig("one_menu.png")
