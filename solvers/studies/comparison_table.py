"""The table and the verdict that `compare` prints, for problems and for processes."""

from __future__ import annotations

from typing import Any

from pr_models.display.formatting import columns, figure, marked_status

#: A strategy may pass a constraint by rounding, and with it another method's bound by this part.
AGREEMENT = 1e-8
_DIGITS = {"value": 12, "bound": 12, "gap": 2, "difference": 2, "seconds": 2}


def comparison_table(rows: list[dict[str, Any]], agree: bool) -> str:
    ran = [row for row in rows if row["status"] != "skipped"]
    ran = [row | {"status": marked_status(row["status"], row.get("bound_source"))} for row in ran]
    names = ["method", "via", "status", *_DIGITS]
    if any("strategy" in row for row in ran):
        names.append("strategy")
    table = [[figure(row.get(name), _DIGITS.get(name, 6)) for name in names] for row in ran]
    skipped = dict.fromkeys(f"skipped: {r['reason']}" for r in rows if r["status"] == "skipped")
    verdict = "The methods agree." if agree else "The methods DISAGREE: this is a bug."
    if agree and all(row["status"] == "no strategy" for row in ran):
        verdict = "No method found an answer, so there is nothing to compare."
    if any(row.get("strategy") == "tie" for row in ran):
        verdict += " A tie is another strategy with the same value."
    return "\n".join([*columns([names, *table], ""), *skipped, verdict])
