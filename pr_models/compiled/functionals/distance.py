"""Moved: this stays only until its importers have followed."""

from pr_models.compiled.functionals.concave_terms import Distance, share_tangents

__all__ = ["Distance", "share_tangents"]
