"""Compile an expression into arrays, for a graph and a surfer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pr_models.compiled.actions.ties import Ties
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Distance, Minimum, Utility
from pr_models.compiled.functionals.counts import Count, choice_factor, cost_factor
from pr_models.compiled.functionals.entropy import Entropy, reference_reward
from pr_models.compiled.functionals.functional import (
    Compiled,
    Functional,
    Ratio,
    VectorFunctional,
    refuse_nonlinear,
    weighted_terms,
)
from pr_models.compiled.functionals.rewards import Reward, RewardVector
from pr_models.errors import InputError, notices, within
from pr_models.language import concave
from pr_models.language.atoms import LINK_COUNTS, PER_STEP, Nature
from pr_models.language.expressions import Atom, Expression, varying_atoms
from pr_models.language.vectors import ByPage, mention_unused, pages_of, table_on
from pr_models.numerics.arrays import Array
from pr_models.web.chain import Chain, Surfer
from pr_models.web.sets import label_of, page_mask
from pr_models.web.values import is_per_link, is_table, link_values, page_values

#: Far enough below the largest float that products of coefficients do not overflow.
MAX_COEFFICIENT = 1e100
_NEGATIVES = {"square": concave.NEGATIVE_SQUARE, "abs": concave.NEGATIVE_ABS}


@dataclass(frozen=True, eq=False)
class Compiler:
    """`current(…)` refers to the surfer as `given`, and `moved(…)` to the `controlled` rows.

    Where dampings differ, an average per step is a total over the length of the walk. So it is
    linear only on one `chain`.
    """

    surfer: Surfer
    controlled: Array | None = None
    given: Surfer | None = None
    ties: Ties | None = None
    chain: Chain | None = None

    def any(self, expression: Expression) -> Compiled:
        if expression.is_vector:
            return self.vector(expression, pages_of(self.surfer.graph, expression))
        return self.scalar(expression)

    def value(self, expression: Expression, chain: Chain) -> Any:
        """A number, or one for each page of a vector."""
        compiled = replace(self, chain=chain).any(expression)
        if isinstance(compiled, Functional):
            return compiled.value(chain)
        return ByPage(self.surfer.graph.names[compiled.pages], compiled.values(chain))

    def scalar(self, expression: Expression) -> Functional:
        if expression.is_vector:
            raise InputError(
                f"{expression} is a vector, but a scalar is needed: reduce it with sum, min or max."
            )

        def parts() -> Iterator[tuple[float, Functional]]:
            yield 1.0, Functional(Reward.of_number(expression.constant, self.surfer.size))
            for weight, atom in expression.terms:
                yield weight * self._unit(atom), self._scalar_atom(atom)

        with np.errstate(over="ignore", invalid="ignore"):
            functional = Functional.total(parts(), self.surfer.size)
        _check_size(expression, functional.reward.size.max() + functional.reward.constant_size)
        return functional

    def vector(self, expression: Expression, pages: Array) -> VectorFunctional:
        """A scalar term is broadcast to every entry."""
        total = self._numbers(pages, expression.constant)
        with np.errstate(over="ignore", invalid="ignore"):
            for weight, atom in expression.terms:
                total += self._vector_atom(atom, pages).scaled(weight * self._unit(atom))
        rewards = total.rewards
        _check_size(expression, (rewards.largest_coefficients() + rewards.constant_size).max())
        return total

    def bias_unit(self, expression: Expression) -> float:
        """The factor from the compiled bias to the value function. It undoes that of `visits`."""
        kinds = {atom.kind for atom in varying_atoms(expression)}
        return self.surfer.restart if "visits" in kinds and kinds.isdisjoint(PER_STEP) else 1.0

    def _unit(self, atom: Atom) -> float:
        """The factor from the units of a chain's rank to those of the atom."""
        if atom.kind == "visits":
            return 1 / self.surfer.restart
        if self.surfer.has_one_damping or atom.kind not in (*PER_STEP, "entropy", "moved"):
            return 1.0
        if self.chain is not None and atom.kind in PER_STEP:
            return 1 / float(self.chain.rank.sum())
        remedy = "Give one damping, and no `until`."
        if atom.kind in PER_STEP:
            remedy = (
                f"For the total over one walk, write {PER_STEP[atom.kind]}; and for the average, "
                'divide that by visits("all").'
            )
        raise InputError(
            f"{atom.text} is an average per step, which is not linear when the dampings differ or "
            f"a walk has a goal. {remedy}"
        )

    def _scalar_atom(self, atom: Atom) -> Functional:
        first, size = atom.arguments[0], self.surfer.size
        if atom.kind == "current":
            return Functional(Reward.of_number(self._present(first), size))
        if atom.kind in ("times", "over"):
            factor = _factor(atom, self._present(atom.arguments[1]))
            return Functional.total([(factor, self.scalar(first))], size)
        if atom.kind == "sum":
            pages = pages_of(self.surfer.graph, first)
            return self.vector(first, pages).combined(np.ones(len(pages)))
        if atom.kind == "ratio":
            above, below = (self.scalar(part).linear(atom.text) for part in atom.arguments)
            ratio = Ratio(above, below, atom.text)
            return Functional(Reward.of_number(0, size), ratios=((1.0, ratio),))
        if atom.kind in ("concave", "max", "moved", *_NEGATIVES):
            term = self._term(atom)
            return Functional(
                Reward.of_number(0, size), concave=((-1.0 if term.convex else 1.0, term),)
            )
        with within(atom.text):
            return self._of_pages(atom)

    def _vector_atom(self, atom: Atom, pages: Array) -> VectorFunctional:
        surfer, first = self.surfer, atom.arguments[0]
        if not atom.is_vector:
            return self._broadcast(atom, pages)
        if atom.kind in ("ranks", "visits"):
            return VectorFunctional(pages, RewardVector.of_ranks(pages, surfer.size))
        if atom.kind == "flows":
            targets = page_mask(surfer.graph, atom.arguments[1])
            return VectorFunctional(pages, RewardVector.of_flows(surfer, pages, targets))
        if atom.kind == "table":
            mention_unused(atom, pages)
            return self._numbers(pages, table_on(surfer.graph, atom, pages))
        if atom.kind == "current":
            return self._numbers(pages, self._present(first, pages))
        if atom.kind in ("times", "over"):
            factors = _factor(atom, self._present(atom.arguments[1], pages))
            return self.vector(first, pages).scaled(factors)
        if atom.nature is Nature.COUNT:
            with within(atom.text):
                count_terms = ((np.ones(len(pages)), self._count(atom)),)
            return replace(self._numbers(pages, 0.0), count_terms=count_terms)
        if atom.kind not in ("concave", *_NEGATIVES):
            raise atom.unsupported_by("the compiler")
        utility = self._utility(atom, pages)
        weights = np.full(len(pages), -1.0 if utility.convex else 1.0)
        return replace(self._numbers(pages, 0.0), entrywise=((weights, utility),))

    def _broadcast(self, atom: Atom, pages: Array) -> VectorFunctional:
        functional = self._scalar_atom(atom)
        if functional.count_terms or functional.ratios:
            raise InputError(f"{atom.text} cannot be part of a vector: constrain it on its own.")
        terms = tuple((np.full(len(pages), weight), term) for weight, term in functional.concave)
        return VectorFunctional(pages, RewardVector.of_reward(functional.reward, len(pages)), terms)

    def _term(self, atom: Atom) -> ConcaveTerm:
        first, inner = atom.arguments[0], atom.subexpressions
        if atom.kind == "moved":
            if self.controlled is None:
                raise InputError(f"{atom.text} measures a solution: use solution.evaluate.")
            return Distance(self.surfer, self.controlled, first, atom.text)
        if atom.kind == "max":
            self._warn_of_a_sum(atom, "the richest page, write max")
            return self._minimum(atom, [-argument for argument in inner])
        if atom.kind == "concave" and first.reduces:
            self._warn_of_a_sum(atom, "the poorest page, write min")
            return self._minimum(atom, inner)
        return self._utility(atom, None)

    def _utility(self, atom: Atom, pages: Array | None) -> Utility:
        is_convex = atom.kind in _NEGATIVES
        function = _NEGATIVES[atom.kind] if is_convex else atom.arguments[0]
        arguments = []
        for part in atom.subexpressions:
            compiled = self.scalar(part) if pages is None else self.vector(part, pages)
            refuse_nonlinear(compiled, atom.text)
            arguments.append(compiled.rewards)
        return Utility(function, tuple(arguments), np.ones(len(arguments[0])), atom.text, is_convex)

    def _minimum(self, atom: Atom, arguments: list[Expression]) -> Minimum:
        parts = [part for own in arguments for part in _affine_pieces(self.any(own), atom.text)]
        return Minimum(RewardVector.stacked(parts), atom.text, convex=atom.kind == "max")

    def _warn_of_a_sum(self, atom: Atom, remedy: str) -> None:
        only, *others = atom.subexpressions
        atoms = [inner for _, inner in only.terms]
        if others or [inner.kind for inner in atoms] != ["rank"]:
            return
        pages = atoms[0].pages
        if page_mask(self.surfer.graph, pages).sum() > 1:
            notices.warning(
                f"{atom.text} is the total rank of those pages, since rank(…) is one number. For "
                f"the rank of {remedy}(ranks({label_of(pages)}))."
            )

    def _of_pages(self, atom: Atom) -> Functional:
        surfer, graph = self.surfer, self.surfer.graph
        if atom.kind == "entropy":
            pages = page_mask(graph, atom.arguments[0])
            linear, forbidden = reference_reward(surfer, pages, atom.arguments[1])
            return Functional(linear, (), ((1.0, Entropy(surfer, pages, atom.text, forbidden)),))
        if atom.nature is Nature.COUNT:
            return Functional(Reward.of_number(0, surfer.size), ((1.0, self._count(atom)),))
        if atom.nature is Nature.ROW:
            raise InputError(
                "this is about one page's row: put it in the `where` of a weights control."
            )
        if atom.kind == "reward" or (atom.kind == "visits" and is_table(atom.arguments[0])):
            table, on = atom.arguments
            if is_per_link(table):
                return Functional(Reward.of_pairs(surfer, link_values(graph, table), on == "moves"))
            return Functional(Reward.of_pages(page_values(graph, table)))
        if atom.kind == "compiled":
            return Functional(atom.arguments[0])
        if atom.kind in ("rank", "visits"):
            return Functional(Reward.of_pages(page_mask(graph, atom.arguments[0])))
        if atom.kind in ("flow", "clicks"):
            sources, targets = (page_mask(graph, pages) for pages in atom.arguments)
            return Functional(Reward.of_block(surfer, sources, targets, atom.counts_teleports))
        raise atom.unsupported_by("the compiler")

    def _count(self, atom: Atom) -> Count:
        graph = self.surfer.graph
        if atom.kind == "chosen":
            if self.ties is None:
                raise InputError(
                    "there are no choices here: they come from Choices, Menu or undirected links. "
                    "To count single links, use added(…) or removed(…)."
                )
            pages = np.arange(len(graph) + 1) < len(graph)
            return Count(atom.kind, pages, pages, (choice_factor(self.ties, atom.arguments[0]),))
        if atom.kind != "stranded" and atom.kind not in LINK_COUNTS:
            raise atom.unsupported_by("the compiler")
        sources, targets = (np.append(page_mask(graph, s), False) for s in atom.arguments[:2])
        cost, by = atom.arguments[2:] or (None, None)
        factors = () if cost is None else (cost_factor(graph, cost, atom.text),)
        return Count(atom.kind, sources, targets, factors, by)

    def _present(self, expression: Expression, pages: Array | None = None) -> Any:
        surfer = self.given or self.surfer
        given = replace(self, surfer=surfer, chain=surfer.present)
        if pages is None:
            return given.scalar(expression).value(given.surfer.present)
        return given.vector(expression, pages).values(given.surfer.present)

    def _numbers(self, pages: Array, values: Array | float) -> VectorFunctional:
        rewards = RewardVector.of_numbers(np.full(len(pages), values), self.surfer.size)
        return VectorFunctional(pages, rewards)


def _factor(atom: Atom, number: Any) -> Any:
    if atom.kind == "times":
        return number
    if np.any(number == 0):
        raise InputError(f"{atom.text} divides by 0.")
    return 1 / number


def _check_size(expression: Expression, largest: float) -> None:
    if not largest < MAX_COEFFICIENT:
        raise InputError(f"{expression} has numbers beyond {MAX_COEFFICIENT:g}: scale it down.")


def _affine_pieces(compiled: Compiled, user: str) -> list[RewardVector]:
    """Linear vectors whose minimum over all entries is that of this one.

    `−|x|` is the lesser of `x` and `−x`, which is what makes `max(abs(…))` linear.
    """
    linear, terms = compiled.rewards, weighted_terms(compiled)
    is_by_entry = isinstance(compiled, Functional) or not compiled.concave
    if len(terms) == 1 and is_by_entry and not (compiled.count_terms or compiled.ratios):
        ((weights, term),) = terms
        is_concave = np.all(weights >= 0)
        if is_concave and isinstance(term, Minimum) and isinstance(compiled, Functional):
            shift = RewardVector.of_reward(compiled.reward, len(term.entries))
            return [shift + term.entries.scaled(weights)]
        is_abs = term.function is concave.NEGATIVE_ABS
        if is_concave and isinstance(term, Utility) and is_abs and len(term.weights) == len(linear):
            inner = term.arguments[0]
            return [linear + inner.scaled(sign * weights * term.weights) for sign in (1, -1)]
    refuse_nonlinear(compiled, user)
    return [linear]
