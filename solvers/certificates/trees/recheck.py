"""Walk a stored tree: it must cover every set of links, and each leaf's bound must hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pr_models.compiled.model import Model
from pr_models.errors import VerificationError
from pr_models.numerics.arrays import EPS, Array
from pr_models.results.certificate import LEAF, Tree
from pr_models.solvers.certificates.trees.core import Surroundings
from pr_models.solvers.certificates.trees.leaves import Leaves, Link
from pr_models.solvers.certificates.trees.new_links import Additions
from pr_models.web.fundamental_matrix import FundamentalMatrix

#: Each page of the core costs the checker a linear solve, and each leaf a product of that size.
MAX_CORE = 400


def tree_bound(model: Model, tree: Tree) -> float:
    additions = Additions.of(model)
    if additions is None or len(tree.core) > MAX_CORE:
        raise VerificationError("the certificate has a tree, which this problem cannot have.")
    pages = np.concatenate([tree.core, tree.listed])
    is_known = (pages >= 0) & (pages < model.surfer.size)
    is_distinct = len(np.union1d(pages, additions.targets)) == len(pages) + len(additions.targets)
    if not (is_known.all() and is_distinct):
        raise VerificationError("the certificate's tree lists a page twice, or an unknown one.")
    surroundings = Surroundings(additions, FundamentalMatrix(model.surfer.present))
    leaves = Leaves(surroundings, surroundings.core(tree.core), tree.listed)
    found = leaf_bounds(leaves, tree)
    if found.shape != tree.bounds.shape:
        raise VerificationError("the certificate's tree does not have one bound for each leaf.")
    for leaf in np.flatnonzero(~(found <= tree.bounds))[:1]:
        raise VerificationError(
            f"leaf {leaf + 1} of the certificate's tree claims the bound {tree.bounds[leaf]:.12g}, "
            f"but only {found[leaf]:.12g} is proved."
        )
    return claimed_bound(model, tree)


def claimed_bound(model: Model, tree: Tree) -> float:
    reward, highest = model.objective.reward, float(tree.bounds.max())
    return (
        highest + reward.constant + 2 * EPS * (abs(highest) + reward.terms * reward.constant_size)
    )


def leaf_bounds(leaves: Leaves, tree: Tree) -> Array:
    return np.array([leaves.offers(links).verdict(out).bound for links, out in _walk(leaves, tree)])


def _walk(leaves: Leaves, tree: Tree) -> Iterator[tuple[list[Link], list[Link]]]:
    """The links that are in and those that are out, at each leaf."""
    additions = leaves.additions
    page_place = {page: place for place, page in enumerate(leaves.core.pages.tolist())}
    target_place = {page: place for place, page in enumerate(additions.targets.tolist())}
    waiting: list[tuple[list[Link], list[Link]]] = [([], [])]
    if len(tree.source) != len(tree.target):
        raise VerificationError("the certificate's tree has a link with only one end.")
    for source, target in zip(tree.source.tolist(), tree.target.tolist(), strict=True):
        if not waiting:
            raise VerificationError("the certificate's tree goes on after its last leaf.")
        links, out = waiting.pop()
        if source == LEAF:
            yield links, out
            continue
        link = page_place.get(source, -1), target_place.get(target, -1)
        is_open = min(link) >= 0 and link not in links and len(links) < additions.budget
        if not (is_open and additions.allowed[source, link[1]]):
            raise VerificationError("the certificate's tree branches on a link that is not open.")
        waiting += [(links, [*out, link]), ([*links, link], out)]
    if waiting:
        raise VerificationError("the certificate's tree lacks a branch.")
