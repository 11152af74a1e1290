"""The command `mdp`, and the options with which other commands take an MDP too."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import pr_models as pr
from pr_models.cli import common
from pr_models.cli.common import Json, TimeLimit, Via
from pr_models.errors import InputError, one_of, within

Subject = Annotated[
    str, Argument(metavar="PROBLEM", help="A problem file, a shipped instance, or an MDP's .tra.")
]


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel="An MDP")


@dataclass(frozen=True)
class Stated:
    """The options that state an MDP and its criterion."""

    rewards: Annotated[
        list[Path] | None, _option("FILE", "State or transition rewards. Several add up.")
    ] = None
    label: Annotated[str | None, _option("LABEL", "Earn 1 a step in states with this label.")] = (
        None
    )
    labels: Annotated[Path | None, _option("FILE", "By default, FILE.lab.")] = None
    discount: Annotated[float | None, _option("D", "By default, the average reward.")] = None
    until: Annotated[str | None, _option("LABEL", "The total until a state with this label.")] = (
        None
    )
    reach: Annotated[str | None, _option("LABEL", "The chance of a state with this label.")] = None
    horizon: Annotated[int | None, _option("T", "The total, or the chance, over T steps.")] = None
    terminal: Annotated[Path | None, _option("CSV", "Each state's value after the horizon.")] = None
    temperature: Annotated[float | None, _option("TAU", "The weight of the entropy.")] = None
    minimize: Annotated[bool, _option("", "Take the rewards as costs.", "--minimize")] = False

    def read(self, transitions: str | Path) -> tuple[Any, dict[str, Any]]:
        """The MDP, and the keywords of its criterion."""
        if self.reach is not None:
            earned = {"rewards": self.rewards or None, "label": self.label}
            common.mention_idle(earned, "with --reach, which takes no rewards")
        elif not self.rewards and self.label is None:
            raise InputError(
                "nothing is earned: give --rewards FILE or --label NAME, or ask for --reach LABEL."
            )
        model = pr.MDP.from_storm(transitions, self.rewards, labels=self.labels, label=self.label)
        return model, {
            "discount": self.discount,
            "until": _labelled(model, self.until),
            "reach": _labelled(model, self.reach),
            "horizon": self.horizon,
            "terminal": read_by_state(self.terminal),
            "temperature": self.temperature,
            "minimize": self.minimize,
        }

    def subject(self, name: str) -> tuple[Any, dict[str, Any]]:
        """The same for a .tra file; or else a problem, which has no such keywords."""
        if name.lower().endswith((".tra", ".tra.gz")):
            return self.read(name)
        for option, value in vars(self).items():
            if value is not None and value is not False:
                raise InputError(f"--{option} is for an MDP, and {name} is no .tra file.")
        return common.load_problem(name), {}


states_mdp = common.with_options("stated", Stated)


@states_mdp
def mdp(
    transitions: Annotated[
        Path, Argument(metavar="FILE.tra", help="The explicit transitions of Storm or PRISM.")
    ],
    stated: Stated,
    method: Annotated[
        str, Option(metavar="M", help="auto, lp, value-iteration or policy-iteration.")
    ] = "auto",
    via: Via = "highspy",
    time_limit: TimeLimit = None,
    compare: Annotated[bool, Option("--compare", help="Run every method instead.")] = False,
    json: Json = False,
) -> None:
    """Solve a Markov decision process, starting from the states labelled init."""
    model, asked = stated.read(transitions)
    if compare:
        chosen = {"method": None if method == "auto" else method}
        chosen["via"] = None if via == "highspy" else via
        common.mention_idle(chosen, "with --compare, which runs them all")
        found = pr.compare(model, time_limit=time_limit, **asked)
        notes = found.best.notes if found.best else ()
        if json:
            common.print_json({"agree": found.agree, "trials": found.rows(), "notes": notes})
        else:
            print(found, *notes, sep="\n")
        raise Exit(0 if found.agree else 1)
    with common.progress_bar(None) as show:
        solution = pr.solve_mdp(
            model, method=method, via=via, time_limit=time_limit, progress=show, **asked
        )
    if json:
        names = ("status", "method", "value", "bound", "gap", "notes")
        record = {name: getattr(solution, name) for name in names}
        record |= {"values": solution.values.tolist(), "policy": solution.policy.tolist()}
        common.print_json(record)
    else:
        print(solution)


def _labelled(model: Any, name: str | None) -> Any:
    if name is None:
        return None
    if not model.labels:
        raise pr.InputError(f'no state has a label, so none has "{name}": give --labels FILE.')
    return model.labels[one_of("label", name, model.labels)]


def read_by_state(path: Path | None) -> dict[Any, float] | None:
    """A table of `state, number` or of `state, action, number`."""
    from pr_models.files.lists import read_named

    if path is None:
        return None
    table = read_named(path, '"state, value", "state, action" or "state, action, value".')
    found: dict[Any, float] = {}
    with within(path):
        columns = [table.sources] if table.targets is None else [table.sources, table.targets]
        for *cells, value in zip(*columns, table.values.tolist(), strict=True):
            if not all(cell.isdecimal() for cell in cells):
                raise InputError(f'has "{", ".join(cells)}": give states and actions by number.')
            key = int(cells[0]) if len(cells) == 1 else tuple(map(int, cells))
            if key in found:
                raise InputError(f"has two rows for {key}: keep one.")
            found[key] = int(value) if value.is_integer() else value  # it may be an action
    return found
