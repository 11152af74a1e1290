"""Fair PageRank: the least reweighting of existing links that gives a group its share of the rank.

"Least" is measured by the relative entropy of the new occupation measure to the present one, which
is convex, so the optimum is global. Give the path of Adamic and Glance's `polblogs.gml` to raise
the liberal blogs to 55%; without it, a generated graph stands in.
"""

import sys

import pr_models as pr

if len(sys.argv) > 1:
    web = pr.read_graph(sys.argv[1])
    group, target = web.pages(value=0), 0.55
else:
    web = pr.instances.web_graph(400, seed=1)
    group = web.pages(range(0, 400, 2))
    target = pr.evaluate(web, pr.rank(group)) + 0.05

problem = pr.Problem(
    web,
    controls=[pr.Weights("all")],
    maximize=pr.entropy("all", reference="current"),
    constraints={"fair": pr.rank(group) >= target},
)
solution = pr.solve(problem)
before, after = pr.evaluate(web, pr.rank(group)), solution.evaluate(pr.rank(group))
print(f"the group's share: {before:.4f} → {after:.4f}", pr.verify(problem, solution), sep="\n")

assert solution.status == "optimal"
assert after >= target - 1e-9
