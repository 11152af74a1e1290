"""Make one page of addresses that a browser would take for the same."""

import polars as pl

from pr_models.site.addresses import normal_form, resolved

#: Addresses of this form are normal already, which saves parsing most of them.
_NORMAL = r"^https?://[a-z][a-z0-9.-]*/[A-Za-z0-9/_.~%=&,+?#-]*$"
_DOT_SEGMENT = r"(?i)/(\.|%2e){1,2}([/?#]|$)"
WEB_ADDRESS = r"(?i)^https?://"
SCHEME = r"^[A-Za-z][A-Za-z0-9+.-]*:"


def are_relative(names: pl.Series) -> pl.Series:
    return ~names.str.contains(SCHEME) & (names != "")


def with_targets_resolved(rows: pl.DataFrame, relative: pl.Series) -> pl.DataFrame:
    """Some exports keep a link as it was written on its page."""
    is_on_the_web = pl.col("source").str.contains(WEB_ADDRESS)
    pairs = rows.filter(pl.col("target").is_in(relative.implode()) & is_on_the_web)
    pairs = pairs.select("source", "target").unique()
    whole = pl.Series("whole", map(_absolute, pairs["source"], pairs["target"]), pl.String)
    rows = rows.join(pairs.with_columns(whole), ["source", "target"], "left", maintain_order="left")
    return rows.with_columns(target=pl.coalesce("whole", "target")).drop("whole")


def preferred_spellings(names: pl.Series, visited: pl.Series) -> dict[str, str]:
    """For each name that is one of several spellings, the one to keep.

    That is one that was visited, or else the normal form, or else the first in sorted order.
    """
    is_normal = names.str.contains(_NORMAL) & ~names.str.contains(_DOT_SEGMENT)
    odd = names.filter(names.str.contains(WEB_ADDRESS) & ~is_normal)
    forms = pl.DataFrame({"name": odd, "form": pl.Series(map(normal_form, odd), dtype=pl.String)})
    plain = names.filter(is_normal & names.is_in(forms["form"].implode()))
    spellings = pl.concat([forms, pl.DataFrame({"name": plain, "form": plain})])
    name = pl.col("name")
    ranked = spellings.sort(~name.is_in(visited.implode()), name != pl.col("form"), name)
    changed = ranked.with_columns(kept=name.first().over("form")).filter(name != pl.col("kept"))
    return dict(zip(changed["name"], changed["kept"], strict=True))


def _absolute(source: str, target: str) -> str | None:
    """A target like "example.org/page" has only lost its scheme."""
    host = source.split("/")[2]
    return resolved(source, f"//{target}" if target.split("/")[0] == host else target)
