"""Reading a generated Screaming Frog export, beside Polars merely parsing the same file."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import pr_models as pr
from benchmarks.time_scale import apart, peak_mib, timed


def write_export(file: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    site = "https://www.example.org/catalogue/a-long-section-name/products/item-"
    source, target = (
        site + pl.Series(random.integers(rows // 20, size=rows)).cast(pl.String) for _ in range(2)
    )
    columns = {
        "Type": pl.Series(
            random.choice(["Hyperlink", "Image", "HTTP Redirect"], rows, p=[0.85, 0.1499, 0.0001])
        ),
        "Source": source,
        "Destination": target,
        "Size (Bytes)": pl.lit("0"),
        "Alt Text": pl.lit(""),
        "Anchor": pl.lit('Read\n"more" about this café, and about everything else that it sells'),
        "Status Code": pl.lit("200"),
        "Follow": pl.Series(random.choice(["true", "false"], rows, p=[0.95, 0.05])),
        "Target": pl.lit("_blank"),
        "Link Path": pl.lit("//body" + "/div[@class='wrapper']" * 9 + "/a"),
        "Link Position": pl.lit("Content"),
    }
    pl.select(**columns).write_csv(file, quote_style="always", include_bom=True)


def measure(file: Path) -> tuple[float, float, float]:
    seconds = timed(lambda: pr.read_graph(file))[0]
    return seconds, peak_mib(), timed(lambda: pl.read_csv(file, infer_schema=False))[0]


def main(_: Path) -> None:
    print("| rows | MB | read_graph (s) | ratio to Polars | peak MiB |\n" + "| --- " * 5 + "|")
    with TemporaryDirectory() as folder:
        for rows in (250_000, 500_000, 1_000_000):
            file = Path(folder, "all_inlinks.csv")
            apart(write_export, file, rows)
            seconds, memory, parsing = apart(measure, file)
            print(
                f"| {rows:,} | {file.stat().st_size / 1e6:.0f} | {seconds:.1f} | "
                f"{seconds / parsing:.0f} | {memory:.0f} |",
                flush=True,
            )
