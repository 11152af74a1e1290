"""`python -m benchmarks [PART…]` measures the figures of docs/performance.md."""

from __future__ import annotations

import argparse
import importlib
import logging
from pathlib import Path

PARTS = (
    "routes",
    "scale",
    "sites",
    "limits",
    "commands",
    "programmes",
    "whole_links",
    "budgets",
    "search",
    "greedy",
    "proofs",
    "decisions",
    "walks",
    "concave",
    "convex",
    "markov",
    "constrained",
    "endings",
    "reading",
    "mentions",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--data", type=Path, default=Path("../shared"), help="holds cases/ and data/"
    )
    arguments = parser.parse_args()
    if set(arguments.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if not (arguments.data / "cases").is_dir():
        parser.error(f"{arguments.data} has no cases/: see docs/performance.md for the data")
    logging.getLogger("pr_models").setLevel(logging.ERROR)
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n")
        importlib.import_module(f"benchmarks.time_{part}").main(arguments.data)
