"""Rewiring: lower the PageRank of one group, while every member keeps the same out-degree.

The graph is Zachary's karate club as NetworkX ships it, with each friendship as two links. Members
are labelled with the side that they took when the club split. The method is a greedy heuristic.
"""

import matplotlib.pyplot as plt
import networkx as nx

import pr_models as pr

club = pr.read_graph(nx.karate_club_graph(), weight=False)
camp = club.pages(club="Mr. Hi")
rewire = pr.Links("all", add="all", remove="all", min_links="current", max_links="current")

ranks = []
for budget in range(4):
    rules = {"swaps": pr.removed("all", "all") <= budget}
    solution = pr.solve(
        pr.Problem(club, rewire, minimize=pr.rank(camp), constraints=rules), "greedy"
    )
    ranks.append(solution.value)
print(solution)

degrees = pr.links("all", "all", by="source")
assert dict(solution.evaluate(degrees)) == dict(pr.evaluate(club, degrees))
assert ranks == sorted(ranks, reverse=True)

figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
axes.plot(ranks, "o-")
axes.set(xlabel="rewired links", ylabel="PageRank of the instructor's side", xticks=range(4))
figure.savefig("rewiring.png")
