"""Markov decision processes whose actions are listed, form a polytope, or come from an oracle.

Example:
    >>> either = pr.mdp.Listed([[1, 0], [0, 1]], rewards=[1, 3])
    >>> rest = pr.mdp.Listed([[1, 0]], [0])
    >>> round(pr.solve_mdp(pr.MDP.from_actions([either, rest])).value, 6)
    1.5
"""

from pr_models.mdp.actions import Intervals, Listed, Oracle, Polytope, Separation

__all__ = ["Intervals", "Listed", "Oracle", "Polytope", "Separation"]
