"""Inverse PageRank: find weights for the existing links that give a target PageRank vector.

The target here is uniform, which these links cannot attain. So we first minimise the squared
error. Then we minimise the change of the link probabilities, in the 1-norm and weighted by
PageRank, while the error stays within 10% of its minimum.
"""

import matplotlib.pyplot as plt
import numpy as np

import pr_models as pr

web = pr.instances.web_graph(30, links_per_page=4, seed=2, dangling=0)
wanted = np.full(len(web), 1 / len(web))
error = pr.sum((pr.ranks("all") - wanted) ** 2)

problem = pr.Problem(web, [pr.Weights("all")], minimize=error)
solution = pr.solve(problem)
print(f"squared error: {solution.baseline:.3g} → {solution.value:.3g}, which is optimal")

near = {"near": error <= 1.1 * solution.value}
gentle = pr.solve(problem.replace(minimize=pr.moved("l1"), constraints=near))
print(f"change: {solution.evaluate(pr.moved('l1')):.3f}, or {gentle.value:.3f} for 10% more error")

# The new graph's PageRank, computed afresh, has the error that was reported.
assert np.isclose(np.sum((pr.pagerank(solution.graph) - wanted) ** 2), solution.value, atol=0)
assert gentle.value < solution.evaluate(pr.moved("l1"))

before = pr.pagerank(web)
order = np.argsort(-before)
figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
axes.plot(before[order], ".", label="before")
axes.plot(solution.rank[order], ".", label="least squares")
axes.plot(wanted, "k:", label="target")
axes.set(xlabel="pages, sorted by their PageRank before", ylabel="PageRank")
axes.legend()
figure.savefig("inverse_pagerank.png")
