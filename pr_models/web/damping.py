"""Moved: this stays only until its importers have followed."""

from pr_models.web.values import dampings_of, is_one_number, is_plain

__all__ = ["dampings_of", "is_one_number", "is_plain"]
