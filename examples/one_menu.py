"""One menu for a whole section: every page of it gets the same two new links.

A link is in the menu if the section's first page has it, and then every page must have it. That is
one equation on counts of links for each candidate.
"""

from itertools import combinations

import pr_models as pr

web = pr.instances.load("nine-pages").graph
section, candidates = ["6", "7", "9"], ["1", "2", "3"]
first = section[0]
goal = 2 * pr.rank("1") + pr.rank("3") + pr.rank(section)

rules = {
    f"all or none to {page}": pr.links(section, page) == len(section) * pr.links(first, page)
    for page in candidates
}
rules["size"] = pr.links(first, candidates) == 2
problem = pr.Problem(web, [pr.Links(section, add=candidates)], maximize=goal, constraints=rules)
solution = pr.solve(problem)
chosen = tuple(sorted({change.target for change in solution.changes}))
print(solution, f"The menu links to {' and '.join(chosen)}.", sep="\n\n")

# There are few menus here, so we can try them all.
old = [link[:2] for link in web.to_edges()]
worth = {}
for menu in combinations(candidates, 2):
    new = [(source, target) for source in section for target in menu]
    worth[menu] = pr.evaluate(pr.Graph.from_edges(old + new), goal)
assert chosen == max(worth, key=worth.get)
assert abs(solution.value - worth[chosen]) < 1e-9

figure = solution.plot()
figure.savefig("one_menu.png", dpi=60)
