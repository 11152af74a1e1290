"""Max-min fairness: maximise the smallest PageRank among the pages of a site.

Maximising their total favours some of them. The objective `min(ranks(site))` evens them out.
"""

import matplotlib.pyplot as plt
import numpy as np

import pr_models as pr

web = pr.instances.load("nine-pages").graph
site = ["1", "2", "3", "4"]
control = pr.Weights(site, freedom=0.5, add=site)

best_total = pr.solve(pr.Problem(web, [control], maximize=pr.rank(site)))
solution = pr.solve(pr.Problem(web, [control], maximize=pr.min(pr.ranks(site))))
print(solution)

ranks = {
    "before": pr.evaluate(web, pr.ranks(site)),
    "best total": best_total.evaluate(pr.ranks(site)),
    "max-min": solution.evaluate(pr.ranks(site)),
}
assert solution.value > min(ranks["best total"].values())
assert solution.evaluate(pr.rank(site)) <= best_total.bound

figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
axes.set(xlabel="page", ylabel="PageRank", xticks=range(4), xticklabels=site)
for shift, (label, rank) in zip([-0.27, 0, 0.27], ranks.items(), strict=True):
    axes.bar(np.arange(4) + shift, np.asarray(rank), 0.25, label=label)
figure.legend(loc="outside upper center", ncols=3)
figure.savefig("max_min.png")
