"""Adding Pyomo constraints: no page of the site gets over twice the PageRank of another."""

from itertools import permutations

import pyomo.environ as pyo

import pr_models as pr

problem = pr.instances.load("nine-pages")
site = ["1", "2", "3", "4"]
native = pr.to_pyomo(problem)

native.model.even = pyo.Constraint(
    list(permutations(site, 2)), rule=lambda model, a, b: native.rank[a] <= 2 * native.rank[b]
)

solution = native.solve()
print(solution)

ranks = solution.rank[problem.graph.indices(site)]
assert solution.status == "optimal"
assert ranks.max() <= 2 * ranks.min() + 1e-9
