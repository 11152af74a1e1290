"""Another solver: GLPK solves the Pyomo model, and pr-models verifies the solution.

It needs the program `glpsol`, which Debian and Ubuntu have in the package glpk-utils.
"""

import shutil
import sys

import pr_models as pr

if not shutil.which("glpsol"):
    sys.exit("This example needs GLPK: install it, so that glpsol is on the PATH.")

web = pr.instances.load("nine-pages").graph
site = web.pages(["1", "2", "3", "4"])
problem = pr.Problem(
    web,
    controls=[pr.Weights(site, freedom=0.5, add="all")],
    maximize=pr.rank(site),
    constraints={"leave": pr.flow(site, ~site) >= 0.3 * pr.rank(site)},
)

solution = pr.to_pyomo(problem).solve(solver="glpk")
print(solution, pr.verify(problem, solution), sep="\n\n")

by_highs = pr.solve(problem, method="lp")
assert abs(solution.value - by_highs.value) < 1e-8

solution.plot().savefig("another_solver.png", dpi=60)
