"""Adding binary variables in Pyomo: five pages could get new links, but only two may be edited.

A binary variable for each page says whether it is edited. If it is not, its new links carry no
flow. The certificate does not cover these variables: its bound is that of the relaxation in which
all five pages are edited. So the status is "feasible", although HiGHS has found the best pair.
"""

from itertools import combinations

import pyomo.environ as pyo

import pr_models as pr

web = pr.instances.load("nine-pages").graph
editable, targets = ["5", "6", "7", "8", "9"], ["2", "3"]
control = pr.Weights(editable, freedom=0.3, add=targets)
problem = pr.Problem(web, [control], maximize=pr.rank(targets))

native = pr.to_pyomo(problem)
model = native.model
model.edited = pyo.Var(editable, domain=pyo.Binary)
model.at_most_two = pyo.Constraint(expr=sum(model.edited.values()) <= 2)


@model.Constraint(editable)
def new_links_need_an_edit(model, page):
    return native.expression(pr.clicks(page, targets)) <= model.edited[page]


solution = native.solve()
edited = tuple(page for page in editable if model.edited[page].value > 0.5)
print(solution, f"Edit pages {' and '.join(edited)}.", sep="\n\n")

# There are only ten pairs of pages, so we can solve the problem for each.
worth = {}
for pair in combinations(editable, 2):
    closed = [pr.clicks(page, targets) <= 0 for page in editable if page not in pair]
    worth[pair] = pr.solve(problem.replace(constraints=closed)).value
assert edited == max(worth, key=worth.get)
assert abs(solution.value - worth[edited]) < 1e-7

solution.plot().savefig("own_binaries.png", dpi=60)
