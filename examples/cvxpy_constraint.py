"""Adding a cvxpy constraint: new links may carry at most a tenth of the site's traffic."""

import cvxpy as cp

import pr_models as pr

problem = pr.instances.load("nine-pages")
site = problem.graph.pages(["1", "2", "3", "4"])
native = pr.to_cvxpy(problem)

old = {link[:2] for link in problem.graph.to_edges()}
new = [place for place, link in enumerate(native.links) if link not in old]
limit = cp.sum(native.link_flow[new]) <= 0.1 * native.expression(pr.rank(site))
native.constraints.append(limit.set_label("new traffic"))

solution = native.solve()
print(solution)

# The constraint is linear, so the certificate covers it and it has a dual value.
assert solution.status == "optimal"
assert solution.constraints["new traffic"].price > 0
