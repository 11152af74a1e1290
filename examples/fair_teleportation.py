"""Fair teleportation: give a group half of the PageRank without changing a link.

The graph is Zachary's karate club as NetworkX ships it. Each member is labelled with the side that
they took when the club split. The officer's side has half the members and less than half the
PageRank. We choose the teleportation vector, which is the distribution of the surfer's restarts,
so that it gets half with the least squared change in the PageRank vector.
"""

import matplotlib.pyplot as plt
import networkx as nx

import pr_models as pr

club = pr.read_graph(nx.karate_club_graph())
group = club.pages(club="Officer")
members = pr.ranks("all")

problem = pr.Problem(
    club,
    controls=[pr.Teleport("all")],
    minimize=pr.sum((members - pr.current(members)) ** 2),
    constraints={"fair": pr.rank(group) >= 0.5},
)
solution = pr.solve(problem)
print(solution)

# Plain PageRank with the chosen vector gives the group its half.
fair = pr.evaluate(club, pr.rank(group), teleport=solution.teleport)
assert pr.evaluate(club, pr.rank(group)) < 0.5 - 1e-9 <= fair

figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
for label, side in {"the instructor's side": ~group, "the officer's side": group}.items():
    places = club.indices(side)
    axes.bar(places, solution.teleport[places], label=label)
axes.axhline(1 / len(club), color="k", linestyle=":", label="before")
axes.set(xlabel="member", ylabel="teleportation probability")
figure.legend(loc="outside upper center", ncols=3, fontsize="small")
figure.savefig("fair_teleportation.png")
