"""The three new links that minimise the mean hitting time from one group to another.

The graph is Zachary's karate club as NetworkX ships it, with each friendship as two links. A random
walk starts uniformly on the instructor's side, and ends on reaching any member of the other side.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import pr_models as pr

club = pr.read_graph(nx.karate_club_graph(), weight=False)
camp = club.pages(club="Mr. Hi")
steps = pr.visits(camp)
walk = {"damping": 1, "teleport": camp, "until": ~camp}

# A walk ends at any member of the other side, so it does not matter to which one a link leads.
control = pr.Links(camp, add=["33"])
budget = {"budget": pr.added("all", "all") <= 3}
solution = pr.solve(pr.Problem(club, control, minimize=steps, constraints=budget, **walk))
print(solution)

# The value function is the hitting time from each member.
before, after = pr.mean_reward(club, steps, **walk)[camp.mask], solution.bias[camp.mask]
assert np.isclose(after.mean(), solution.value)
assert (after < before).all()

order = np.argsort(before)
members = club.names[camp.mask][order]
figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
axes.plot(members, before[order], "o", label="before")
axes.plot(members, after[order], "o", label="after")
axes.set(xlabel="member", ylabel="steps to the other side", ylim=(0, None))
axes.legend()
figure.savefig("hitting_time.png")
