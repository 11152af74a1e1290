"""Moved: this stays only until its importers have followed."""

from pr_models.compiled.actions.action_sets import JUMP, NEW, OBLIGATORY, REMOVABLE, UNLIMITED

__all__ = ["JUMP", "NEW", "OBLIGATORY", "REMOVABLE", "UNLIMITED"]
