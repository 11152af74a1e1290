"""Links that a control names, found among its entries."""

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.errors import InputError, notices, plural
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.web.graph import Graph


def own_links(graph: Graph, action_sets: ActionSets, sources: Array, targets: Array) -> Array:
    """The links' places among the entries, or -1. They must start on the control's pages."""
    outside = ~action_sets.controlled[sources]
    refuse_link(graph, sources, targets, outside, "starts on a page outside this control")
    return action_sets.find(sources, targets)


def mention_existing(subject: str, weights: Array) -> None:
    """For links that were to be added with these weights."""
    text = f"{subject} {plural(len(weights), 'link')} that the graph has already"
    if (weights != 1).any():
        notices.warning(f"{text}. Such a link keeps its weight, and the one given is not used.")
    elif len(weights):
        notices.info(f"{text}.")


def refuse_link(graph: Graph, sources: Array, targets: Array, bad: Array, why: str) -> None:
    at = first_flagged(bad)
    if at is not None:
        source, target = graph.names[[sources[at], targets[at]]]
        raise InputError(f'the link "{source}" → "{target}" {why}.')
