"""Discrete solutions from the relaxed LP. `stages` runs rounding, search, trees and the MILP."""
