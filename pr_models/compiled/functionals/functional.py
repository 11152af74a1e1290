"""Compile expressions for a graph and a surfer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Utility
from pr_models.compiled.functionals.counts import Count, Tally
from pr_models.compiled.functionals.entropy import Entropy, reference_reward
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError, within
from pr_models.language.expressions import Atom, Expression
from pr_models.web.chain import Chain, Surfer
from pr_models.web.sets import page_mask
from pr_models.web.values import is_per_link, link_values, page_values

#: Far enough below the largest float that products of coefficients do not overflow.
MAX_COEFFICIENT = 1e100


@dataclass(frozen=True, eq=False)
class Functional:
    """An expression with its numbers: a linear part, counts, and concave terms."""

    reward: Reward
    tally: Tally = ()
    concave: tuple[tuple[float, ConcaveTerm], ...] = ()

    @classmethod
    def total(cls, parts: Iterable[tuple[float, Functional]], pages: int) -> Functional:
        """A weighted sum."""
        tally: list[tuple[float, Count]] = []
        concave: list[tuple[float, ConcaveTerm]] = []

        def rewards() -> Iterator[tuple[float, Reward]]:
            for weight, part in parts:
                tally.extend((weight * w, count) for w, count in part.tally if weight * w)
                concave.extend((weight * w, term) for w, term in part.concave if weight * w)
                yield weight, part.reward

        return cls(Reward.total(rewards(), pages), tuple(tally), tuple(concave))

    def linear(self, user: str) -> Reward:
        """The reward, for something that can take nothing else."""
        if self.tally or self.concave:
            what = self.concave[0][1].text if self.concave else "counts of links"
            raise InputError(f"{user} cannot take {what}: give a linear expression.")
        return self.reward

    def value(self, chain: Chain) -> float:
        counts = sum(weight * count.value(chain) for weight, count in self.tally)
        nonlinear = sum(weight * term.value(chain) for weight, term in self.concave)
        return self.reward.value(chain) + counts + nonlinear

    def magnitude(self, chain: Chain) -> float:
        """What the value would be if no terms cancelled."""
        sizes = (abs(weight * term.value(chain)) for weight, term in self.concave)
        nonlinear = sum(size if size < np.inf else 1.0 for size in sizes)
        counts = sum(abs(weight) for weight, _ in self.tally)
        return self.reward.magnitude(chain) + counts + nonlinear


def compile_expression(expression: Expression, surfer: Surfer) -> Functional:
    def parts() -> Iterator[tuple[float, Functional]]:
        yield 1.0, Functional(Reward.of_number(expression.constant, surfer.size))
        for weight, atom in expression.terms:
            yield weight, _compile_atom(atom, surfer)

    with np.errstate(over="ignore", invalid="ignore"):
        functional = Functional.total(parts(), surfer.size)
    if not functional.reward.size.max() + functional.reward.constant_size < MAX_COEFFICIENT:
        raise InputError(f"{expression} has numbers beyond {MAX_COEFFICIENT:g}: scale it down.")
    return functional


def _compile_atom(atom: Atom, surfer: Surfer) -> Functional:
    if atom.kind == "current":
        return Functional(Reward.of_number(_present_value(atom.arguments[0], surfer), surfer.size))
    if atom.kind in ("times", "over"):
        inner = atom.arguments[0]
        factor = _present_value(atom.arguments[1], surfer)
        if atom.kind == "over" and factor == 0:
            raise InputError(f"{atom.text} divides by 0.")
        weight = factor if atom.kind == "times" else 1 / factor
        return Functional.total([(weight, compile_expression(inner, surfer))], surfer.size)
    if atom.kind == "concave":
        function, *inner = atom.arguments
        rewards = tuple(compile_expression(part, surfer).linear(atom.text) for part in inner)
        utility = Utility(function, rewards, atom.text)
        return Functional(Reward.of_number(0, surfer.size), concave=((1.0, utility),))
    with within(atom.text):
        if atom.kind == "entropy":
            pages = page_mask(surfer.graph, atom.arguments[0])
            linear, forbidden = reference_reward(surfer, pages, atom.arguments[1])
            return Functional(linear, (), ((1.0, Entropy(surfer, pages, atom.text, forbidden)),))
        if atom.kind in ("links", "added", "removed", "stranded"):
            masks = (np.append(page_mask(surfer.graph, pages), False) for pages in atom.arguments)
            return Functional(Reward.of_number(0, surfer.size), ((1.0, Count(atom.kind, *masks)),))
        return Functional(_compile_linear(atom, surfer))


def _present_value(expression: Expression, surfer: Surfer) -> float:
    return compile_expression(expression, surfer).value(surfer.present)


def _compile_linear(atom: Atom, surfer: Surfer) -> Reward:
    graph = surfer.graph
    if atom.kind == "reward":
        table, on = atom.arguments
        if is_per_link(table):
            return Reward.of_pairs(surfer, link_values(graph, table), on == "moves")
        return Reward.of_pages(page_values(graph, table))
    if atom.kind == "compiled":
        return atom.arguments[0]
    if atom.kind in ("share", "moved"):
        raise InputError(
            "this is about one page's row: put it in the `where` of a weights control."
        )
    masks = [page_mask(graph, pages) for pages in atom.arguments]
    if atom.kind == "rank":
        return Reward.of_pages(masks[0])
    return Reward.of_block(surfer, masks[0], masks[1], atom.kind == "flow")
