"""Moved: this stays only until its importers have followed."""

from pr_models.compiled.functionals.rewards import RewardVector

__all__ = ["RewardVector"]
