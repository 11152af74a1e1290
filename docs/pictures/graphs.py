"""The graphs of the README and of the tutorials: each as given, and at the optimum."""

from itertools import permutations

import numpy as np
from network import Network, legend
from style import NORMAL, WIDTH, canvas, write

import pr_models as pr

LEFT, RIGHT = WIDTH / 4, 3 * WIDTH / 4

NINE_PAGES = {
    "2": (-48, 190),
    "3": (48, 190),
    "1": (-48, 112),
    "4": (48, 112),
    "5": (-78, 58),
    "6": (14, 46),
    "9": (78, 58),
    "7": (-48, 0),
    "8": (60, 0),
}
#: Where each page's number is written, from its centre.
NINE_NOTES = {
    **dict.fromkeys("23", (0, 24)),
    **dict.fromkeys("78", (0, -26)),
    "1": (-34, 4),
    "4": (34, 4),
    "5": (-14, -25),
    "6": (-33, 0),
    "9": (16, -25),
}
SITE = ["1", "2", "3", "4"]

SHOP_LINKS = {
    "home": ["blog", "shop", "help"],
    "blog": ["home", "partner"],
    "shop": ["home", "offer"],
    "offer": ["shop"],
    "help": ["home", "partner"],
    "partner": ["news"],
    "news": ["home", "partner"],
}
SHOP_PAGES = {
    "offer": (-52, 250),
    "shop": (52, 250),
    "blog": (-82, 166),
    "help": (82, 166),
    "home": (0, 112),
    "news": (0, 58),
    "partner": (0, 0),
}


def link_probabilities(graph):
    """The matrix S, which leaves teleportation out."""
    weights = graph.to_scipy().toarray()
    return weights / weights.sum(axis=1, keepdims=True)


def _links(graph, kind="link"):
    return {link[:2]: kind for link in graph.to_edges()}


def _optimal_links(solution):
    """The links of the optimum, of which those that gain probability are the chosen ones."""
    raised = [change[:2] for change in solution.changes if change.share > change.before]
    return _links(solution.graph) | dict.fromkeys(raised, "chosen")


def _heading(axes, x, title, subtitle):
    top = axes.get_ylim()[1]
    write(axes, (x, top - 18), title, size=NORMAL, weight="bold")
    write(axes, (x, top - 38), subtitle)


def _nine_pages(axes, x, links, numbers=(), bends=None):
    network = Network(axes, (x, 72), NINE_PAGES, SITE, bends)
    network.links(links)
    for page, number in zip(sorted(NINE_PAGES), numbers, strict=False):
        network.note(page, f"{number:.2f}", NINE_NOTES[page])


def nine_pages():
    """The paper's example, with each page's PageRank."""
    problem = pr.instances.load("nine-pages")
    solution = pr.solve(problem)
    axes = canvas(352)
    _heading(axes, LEFT, "As given", f"PageRank of 1–4: {solution.baseline:.3f}")
    _nine_pages(axes, LEFT, _links(problem.graph), pr.pagerank(problem.graph))
    _heading(axes, RIGHT, "Optimum", f"PageRank of 1–4: {solution.value:.3f}")
    _nine_pages(axes, RIGHT, _optimal_links(solution), solution.rank)
    legend(axes, link="given link", chosen="added link")
    return axes.figure


def check():
    """The same example, with one page's optional links and the optimal value function."""
    problem = pr.instances.load("nine-pages")
    solution = pr.solve(problem)
    given = _links(problem.graph)
    optional = {("4", page): "optional" for page in NINE_PAGES if page != "4"}
    axes = canvas(352)
    _heading(axes, LEFT, "As given", "with page 4's optional links")
    _nine_pages(axes, LEFT, optional | given, bends={("4", "7"): 0.14})
    _heading(axes, RIGHT, "Optimum", "with the value function $w$")
    _nine_pages(axes, RIGHT, _optimal_links(solution), solution.bias)
    legend(axes, link="given", optional="optional", chosen="added")
    return axes.figure


def formulate():
    """The tutorial's first model: the shop's pages may redirect 30% of their clicks."""
    web = pr.Graph.from_edges([(page, to) for page, row in SHOP_LINKS.items() for to in row])
    site = ["home", "blog", "shop", "offer", "help"]
    control = pr.Weights(site, freedom=0.3, add=site)
    solution = pr.solve(pr.Problem(web, [control], maximize=pr.rank("offer")))
    optional = dict.fromkeys(permutations(site, 2), "optional")
    bends = {("blog", "partner"): 0.25, ("help", "partner"): -0.25}
    bends |= dict.fromkeys([("news", "partner"), ("partner", "news")], 0.3)
    bends |= {link: 0.07 for link in optional if link[::-1] in optional | _links(web)}
    axes = canvas(376)
    _heading(axes, LEFT, "As given", f"PageRank of offer: {solution.baseline:.4f}")
    Network(axes, (LEFT, 52), SHOP_PAGES, site, bends).links(optional | _links(web))
    _heading(axes, RIGHT, "Optimum", f"PageRank of offer: {solution.value:.4f}")
    Network(axes, (RIGHT, 52), SHOP_PAGES, site, bends).links(_optimal_links(solution))
    legend(axes, link="given", optional="optional", chosen="increased")
    return axes.figure


def derive():
    """The tutorial's four pages, with the probability of each link."""
    today = pr.Graph(np.array([[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0.5, 0, 0, 0.5], [1, 0, 0, 0]]))
    control = pr.Weights("0", freedom=0.5, add="all", self_links=True)
    solution = pr.solve(pr.Problem(today, [control], maximize=pr.rank("2")))
    positions = {"0": (-66, 132), "1": (66, 132), "2": (66, 0), "3": (-66, 0)}
    optional = {("0", page): "optional" for page in positions}
    bends = dict.fromkeys([("0", "1"), ("1", "0")], 0.22)
    axes = canvas(286)
    panels = [
        (LEFT, "As given", solution.baseline, today, optional | _links(today)),
        (RIGHT, "Optimum", solution.value, solution.graph, _optimal_links(solution)),
    ]
    for x, title, value, graph, links in panels:
        _heading(axes, x, title, f"$\\pi_2$ = {value:.4f}")
        shares = link_probabilities(graph)
        labels = {(i, j): f"{shares[int(i), int(j)]:g}" for i, j in _links(graph)}
        Network(axes, (x, 56), positions, ["0"], bends).links(links, labels)
    legend(axes, link="given", optional="optional", chosen="added")
    return axes.figure
