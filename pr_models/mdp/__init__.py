"""Markov decision processes whose actions are listed, or form a polytope, or come from an
oracle."""

from pr_models.mdp.actions import Intervals, Listed, Oracle, Polytope, Separation

__all__ = ["Intervals", "Listed", "Oracle", "Polytope", "Separation"]
