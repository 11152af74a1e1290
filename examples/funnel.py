"""A funnel with exit rates: which two new links maximise the probability that a visitor pays?

The shop and its figures are made up. A link's weight is its number of clicks. A page's exit rate
is the probability that a visitor leaves the shop there, so the Markov chain is absorbing.
"""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np

import pr_models as pr

clicks = {
    "home": {"blog": 300, "catalogue": 500, "help": 100},
    "blog": {"home": 200, "catalogue": 40},
    "help": {"home": 60, "blog": 20},
    "catalogue": {"product": 400, "home": 100},
    "product": {"catalogue": 200, "cart": 90, "help": 30},
    "cart": {"paid": 50, "product": 30},
}
exits = {"home": 0.35, "blog": 0.7, "help": 0.5, "catalogue": 0.25, "product": 0.4, "cart": 0.2}
links = [(page, target, count) for page, row in clicks.items() for target, count in row.items()]
walk = {
    "damping": {page: 1 - rate for page, rate in exits.items()},
    "teleport": {"home": 5, "blog": 4, "product": 1},  # where visitors arrive
    "until": "paid",
}

# Each new link is assumed to get the weight of 80 clicks.
candidates = [(page, "product", 80) for page in ("home", "blog", "help")]
candidates += [("help", "catalogue", 80), ("catalogue", "cart", 80), ("cart", "help", 80)]
shop = pr.Graph.from_edges(links)
control = pr.Links(list(clicks), add=candidates)
budget = {"budget": pr.added("all", "all") <= 2}
solution = pr.solve(
    pr.Problem(shop, control, maximize=pr.visits("paid"), constraints=budget, **walk)
)
print(solution)

# There are few pairs here, so we can try them all.
shops = [pr.Graph.from_edges([*links, *pair]) for pair in combinations(candidates, 2)]
best = max(pr.evaluate(other, pr.visits("paid"), **walk) for other in shops)
assert abs(solution.value - best) < 1e-9

stages = ["catalogue", "product", "cart", "paid"]
visits, places = pr.visits(stages, by="page"), np.arange(len(stages))
figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
for shift, label, graph in (-0.2, "before", shop), (0.2, "after", solution.graph):
    heights = 1000 * np.asarray(pr.evaluate(graph, visits, **walk))
    axes.bar_label(axes.bar(places + shift, heights, 0.4, label=label), fmt="%.0f")
axes.set(xticks=places, xticklabels=stages, ylabel="views for 1,000 visitors", ymargin=0.15)
axes.legend()
figure.savefig("funnel.png")
