"""Moved: this stays only until its importers have followed."""

from pr_models.compiled.actions.action_sets import NO_LIMITS

__all__ = ["NO_LIMITS"]
