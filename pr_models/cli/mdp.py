"""The command `mdp`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import pr_models as pr
from pr_models.cli.common import Json, TimeLimit, Via, mention_idle, print_json
from pr_models.errors import one_of


def mdp(
    transitions: Annotated[
        Path, Argument(metavar="FILE.tra", help="The explicit transitions of Storm or PRISM.")
    ],
    rewards: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="State or transition rewards. Repeat it to add up several."),
    ] = None,
    label: Annotated[
        str | None, Option(metavar="LABEL", help="Earn 1 for each step in a state with this label.")
    ] = None,
    labels: Annotated[Path | None, Option(metavar="FILE", help="By default, FILE.lab.")] = None,
    discount: Annotated[
        float | None, Option(metavar="D", help="By default, the average reward.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="LABEL", help="The total until a state with this label.")
    ] = None,
    reach: Annotated[
        str | None, Option(metavar="LABEL", help="The chance of a state with this label.")
    ] = None,
    horizon: Annotated[int | None, Option(metavar="T", help="The total over T steps.")] = None,
    minimize: Annotated[bool, Option("--minimize", help="Take the rewards as costs.")] = False,
    method: Annotated[
        str, Option(metavar="M", help="auto, lp, value-iteration or policy-iteration.")
    ] = "auto",
    via: Via = "highspy",
    time_limit: TimeLimit = None,
    compare: Annotated[bool, Option("--compare", help="Run every method instead.")] = False,
    json: Json = False,
) -> None:
    """Solve a Markov decision process, starting from the states labelled init."""
    if reach is not None:
        mention_idle(
            {"rewards": rewards or None, "label": label}, "with --reach, which takes no rewards"
        )
    elif not rewards and label is None:
        raise pr.InputError(
            "nothing is earned: give --rewards FILE or --label NAME, or ask for --reach LABEL."
        )
    model = pr.MDP.from_storm(transitions, rewards, labels=labels, label=label)
    asked: dict[str, Any] = {"discount": discount, "horizon": horizon, "minimize": minimize}
    asked |= {"until": _labelled(model, until), "reach": _labelled(model, reach)}
    if compare:
        chosen = {"method": None if method == "auto" else method}
        chosen["via"] = None if via == "highspy" else via
        mention_idle(chosen, "with --compare, which runs them all")
        _print_comparison(pr.compare(model, time_limit=time_limit, **asked), json)
        return
    solution = pr.solve_mdp(model, method=method, via=via, time_limit=time_limit, **asked)
    if json:
        names = ("status", "method", "value", "bound", "gap", "notes")
        record = {name: getattr(solution, name) for name in names}
        print_json(
            record | {"values": solution.values.tolist(), "policy": solution.policy.tolist()}
        )
    else:
        print(solution)


def _print_comparison(found: Any, json: bool) -> None:
    if json:
        print_json({"agree": found.agree, "trials": found.rows(), "notes": found.best.notes})
    else:
        print(found, *found.best.notes, sep="\n")
    if not found.agree:
        raise Exit(1)


def _labelled(model: pr.MDP, name: str | None) -> Any:
    if name is None:
        return None
    if not model.labels:
        raise pr.InputError(f'no state has a label, so none has "{name}": give --labels FILE.')
    return model.labels[one_of("label", name, model.labels)]
