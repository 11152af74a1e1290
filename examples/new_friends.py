"""Undirected edges: which three new friendships maximise one member's PageRank?

The graph is Zachary's karate club as NetworkX ships it. A friendship is a link in both directions,
and is one binary decision.
"""

import matplotlib.pyplot as plt
import networkx as nx

import pr_models as pr

friends = nx.karate_club_graph()
club = pr.read_graph(friends, weight=False)
problem = pr.Problem(
    club,
    pr.Links("11", add="all", undirected=True),
    maximize=pr.rank("11"),
    constraints={"three": pr.chosen() <= 3},
)
solution = pr.solve(problem)
print(solution)

# NetworkX agrees on the PageRank that these friendships give.
new = [(int(one), int(other)) for one, other in solution.chosen]
friends.add_edges_from(new)
assert abs(nx.pagerank(friends, weight=None, tol=1e-12, max_iter=500)[11] - solution.value) < 1e-9

figure, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
places = nx.kamada_kawai_layout(nx.karate_club_graph(), weight=None)
colours = ["tab:orange" if member == 11 else "tab:blue" for member in friends]
nx.draw(friends, places, axes, node_size=40, node_color=colours, edge_color="lightgrey")
nx.draw_networkx_edges(friends, places, new, ax=axes, edge_color="tab:green", width=2)
figure.savefig("new_friends.png")
