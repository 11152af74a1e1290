"""The statement of a PageRank optimisation problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Any

from pr_models.compiled.assemble import compile_model
from pr_models.compiled.model import Model
from pr_models.display.formatting import as_html
from pr_models.errors import InputError, plural
from pr_models.language.controls import Control, Teleport, normalise
from pr_models.language.expressions import Constraint, Expression, as_expression
from pr_models.web.chain import Surfer
from pr_models.web.graph import Graph
from pr_models.web.sets import Pages, PageSet, holds_flags, label_of, settled
from pr_models.web.values import as_table, is_one_number


@dataclass(frozen=True, eq=False)
class Problem:
    """A graph, its controls, an objective and constraints. Immutable, and checked on creation.

    Args:
        graph: the pages and their links as they are.
        controls: `Links` and `Weights`, on sets of pages that do not overlap; `Choices` and `Menu`,
            which may share pages with `Links`; and at most one `Teleport`.
        maximize: the objective; give this or `minimize`.
        constraints: the coupling constraints, by name. Those of a list are named "1", "2", …
        damping: the probability α of following a link rather than teleporting. Or a table with one
            for each page, from 0 to 1: an array, a mapping or a CSV file.
        teleport: where teleporting surfers land (`z`): an array, a mapping from pages to weights,
            a CSV file or a set. Uniform by default.
        dangling: where surfers on a page with no link land (`Z`); by default as `teleport`.
        until: pages at which a walk ends. The damping may then be 1. With these, or with dampings
            that differ, state the objective and the constraints in `visits`.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> site = web.pages(["1", "2", "3", "4"])
        >>> problem = pr.Problem(
        ...     web,
        ...     [pr.Weights(site, add="all")],
        ...     maximize=pr.rank(site),
        ...     constraints={"fair": pr.rank("9") >= 0.05},
        ... )
        >>> round(pr.solve(problem).value, 4)
        0.755
    """

    graph: Graph
    controls: Iterable[Control] = ()
    _: KW_ONLY
    maximize: Expression | None = None
    minimize: Expression | None = None
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    damping: Any = 0.85
    teleport: Any = None
    dangling: Any = None
    until: Pages | None = None
    _model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        lone = isinstance(self.controls, Control)
        controls = (self.controls,) if lone else tuple(self.controls)
        if not controls:
            raise InputError(
                "there is no control, so nothing may change: add Links, Weights or Teleport."
            )
        if (self.maximize is None) == (self.minimize is None):
            raise InputError("give exactly one objective: maximize or minimize.")
        object.__setattr__(self, "controls", controls)
        object.__setattr__(self, "constraints", _named(self.constraints))
        for name in ("teleport", "dangling"):
            given = getattr(self, name)
            if not isinstance(given, PageSet | None):
                normalise(self, self.graph.pages if holds_flags(given) else as_table, name)
        if not is_one_number(self.damping):
            normalise(self, as_table, "damping")
        if self.until is not None:
            normalise(self, settled, "until")
        surfer = Surfer.on(self.graph, self.damping, self.teleport, self.dangling, self.until)
        objective = sense_of(self) * self.objective
        model = compile_model(surfer, controls, objective, self.constraints)  # type: ignore[arg-type]
        object.__setattr__(self, "_model", model)

    @property
    def objective(self) -> Expression:
        """The expression that is maximised or minimised."""
        return as_expression(self.minimize if self.maximize is None else self.maximize)

    def replace(self, **changes: Any) -> Problem:
        """The same problem with some arguments changed."""
        if "maximize" in changes or "minimize" in changes:
            changes = {"maximize": None, "minimize": None, **changes}
        return replace(self, **changes)

    def __repr__(self) -> str:
        verb = "maximize" if sense_of(self) > 0 else "minimize"
        lines = [f"{verb} {self.objective}", f"  by changing {what_changes(self)}"]
        if not self._model.surfer.has_one_damping:
            lines.append(f"  {how_walks_end(self)}")
        return "\n".join(lines + [f"  {name}: {rule}" for name, rule in self.constraints.items()])

    def _repr_html_(self) -> str:
        return as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the statement is pickled, and it is compiled again on arrival."""
        stated = {item.name: getattr(self, item.name) for item in fields(self) if item.init}
        return partial(Problem, **stated), ()


def as_problem(given: Any) -> Problem:
    if not isinstance(given, Problem):
        raise InputError(
            f"a {type(given).__name__} is no Problem: for a file, use read_problem. For an MDP, "
            "give the MDP itself to solve_mdp, audit, compare, explain or sweep."
        )
    return given


def model_of(problem: Problem) -> Model:
    """The compiled form, for the rest of the package."""
    return as_problem(problem)._model


def sense_of(problem: Problem) -> int:
    """The objective times this is what the model maximises."""
    return -1 if problem.maximize is None else 1


def what_changes(problem: Problem) -> str:
    parts = []
    if not all(isinstance(control, Teleport) for control in problem.controls):
        controlled = len(problem._model.action_sets.rules.page)
        parts.append(f"{plural(controlled, 'page')} of {len(problem.graph):,}")
    if problem._model.teleport is not None:
        parts.append("the teleportation")
    return " and ".join(parts)


def how_walks_end(problem: Problem) -> str:
    is_shared = is_one_number(problem.damping)
    damping = f"at damping {problem.damping:g}" if is_shared else "with a damping for each page"
    if problem.until is None:
        return damping
    return f"{damping}, until a walk reaches {label_of(problem.until)}"


def _named(constraints: Any) -> dict[str, Constraint]:
    if constraints is None:
        return {}
    if not isinstance(constraints, Mapping):
        listed = constraints if isinstance(constraints, Iterable) else [constraints]
        constraints = dict(enumerate(listed, 1))
    for name, constraint in constraints.items():
        if not isinstance(constraint, Constraint):
            raise InputError(
                f'constraint "{name}" is {constraint!r}: compare expressions with <=, >= or ==.'
            )
    return {str(name): constraint for name, constraint in constraints.items()}
