"""Markov decision processes whose actions are listed, form a polytope, or come from an oracle.

It may import `formulations`, `results` and the layers below those.
"""

from pr_models.mdp.actions import Intervals, Listed, Oracle, Polytope, Separation

__all__ = ["Intervals", "Listed", "Oracle", "Polytope", "Separation"]
