"""The convex hull of one page's two rows, for wide and for tightened bounds L ≤ π ≤ U.

A binary y adds a link, which then gets the probability s. Its flow is f = s·π·y, and the hull of
that product is McCormick's envelope: 0 ≤ f ≤ s·min(U·y, π − L·(1 − y)), and π − f/s ≤ U·(1 − y).
"""

import numpy as np
from matplotlib.figure import Figure
from style import BLUE, GREY, INK, NORMAL, ORANGE, PALE_BLUE, WIDTH

import pr_models as pr

#: Page 4 of the paper's nine has one link, so a second one gets half of its clicks.
PAGE, SHARE = "4", 1 / 2


def rank_bounds(problem, cutoff):
    """The least and the greatest rank of the page, where the objective is at least `cutoff`."""
    good = problem.replace(constraints=[problem.objective >= cutoff])
    low = pr.solve(good.replace(minimize=pr.rank(PAGE)), relax=True)
    high = pr.solve(good.replace(maximize=pr.rank(PAGE)), relax=True)
    return low.bound, high.bound


def most_flow(rank, y, low, high):
    return SHARE * np.minimum(high * y, rank - low * (1 - y))


def _panel(axes, title, low, high):
    ends = np.array([low, high])
    ranks = np.array([low, (low + high) / 2, high])
    axes.fill_between(ends, SHARE * ends, color=PALE_BLUE, lw=0)
    axes.plot(ends, SHARE * ends, color=BLUE, lw=3, label="$y = 1$: with the link")
    axes.plot(ends, [0, 0], color=GREY, lw=3, label="$y = 0$: without it")
    half = most_flow(ranks, 1 / 2, low, high)
    axes.plot(ranks, half, color=ORANGE, lw=2, ls="--", label="$y = 1/2$: the hull's limit")
    axes.plot(ends, SHARE * ends / 2, color=INK, ls=":", label="$y = 1/2$: half the flow")
    axes.set_title(title, size=NORMAL, weight="bold")
    axes.set_xlabel("PageRank $\\pi$ of the page")


def draw():
    problem = pr.instances.load("nine-pages")
    wide = rank_bounds(problem, 0)
    tight = rank_bounds(problem, 0.95 * pr.solve(problem).value)
    figure = Figure(figsize=(WIDTH / 72, 4.5), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.1)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _panel(left, "Wide bounds", *wide)
    _panel(right, "Tightened bounds", *tight)
    left.set(ylabel="flow on the optional link", xlim=(0, None))
    left.locator_params(nbins=4)
    figure.legend(handles=left.lines, loc="outside lower center", ncols=2)
    return figure
