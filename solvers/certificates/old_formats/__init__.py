"""Checkers that only results of earlier releases need. No solver uses them.

A stored bound must come out as it was written, so their arithmetic must not change.
"""
